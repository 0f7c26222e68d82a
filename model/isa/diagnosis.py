"""Names what is wrong with a forbidden outcome, given that all but the last instruction went right."""

from collections.abc import Iterator
from typing import NamedTuple

from model.bits import mask
from model.isa.operands import Role
from model.isa.outcomes import Execution, executions
from model.isa.program import Instruction, Program
from model.isa.rows import Kind
from model.isa.state import ENDLESS, Outcome, State

BAD_ADDRESSES = {
    "misaligned": ("a misaligned address", "alignment"),
    "read-only page": ("a read-only page", "permission"),
    "unmapped page": ("an unmapped page", "permission"),
}
Name = tuple[str, str, str]
"""The summary, the topic of the rule, and the rule."""


class Diagnosis(NamedTuple):
    summary: str
    rule: str
    circumstances: tuple[str, ...]
    permitted: tuple[Outcome, ...]
    """The nearest to what was observed comes first."""


def diagnose(
    program: Program, start: State, traits: frozenset[str], observed: Outcome, before: Outcome
) -> Diagnosis:
    """`before` is what the emulator gave without the last instruction."""
    found = [
        each
        for each in _continuations(program, start, traits, observed, before)
        if each.outcome or each.unconstrained
    ]
    nearest = min(found, key=lambda each: _distance(each.outcome or observed, observed))
    index = culprit(program)
    notes = tuple(dict.fromkeys(note for at, note in nearest.hart.notes if at == index))
    summary, topic, rule = _name_wrong_ending(
        nearest.outcome or observed, observed, notes
    ) or _name_wrong_value(program.instructions[index], nearest, observed, before, notes)
    feature = program.instructions[index].variant.feature
    source = program.isa.sources.get(topic) or (feature.manual if feature else "the base instruction set")
    permitted = dict.fromkeys(each.outcome for each in (nearest, *found) if each.outcome)
    return Diagnosis(summary, f"{rule} ({source}).", notes, tuple(permitted))


def culprit(program: Program) -> int:
    """The last instruction; for a retry loop, its store-conditional."""
    last = len(program) - 1
    loop = range(last, program.targets.get(last, last) - 1, -1)
    return next((i for i in loop if program.instructions[i].variant.kind is Kind.STORE_CONDITIONAL), last)


def _continuations(
    program: Program, start: State, traits: frozenset[str], observed: Outcome, before: Outcome
) -> Iterator[Execution]:
    """The executions that agree with the emulator up to the last instruction; failing that, all."""
    shorter = Program(program.isa, program.instructions[:-1])
    found = (
        executions(shorter, start, traits, before, seeking=True) if culprit(program) == len(shorter) else ()
    )
    scripts = [each.hart.taken for each in found if each.outcome == before]
    return executions(program, start, traits, observed, scripts=scripts or [()])


def _distance(one: Outcome, other: Outcome) -> tuple[int, ...]:
    traps = [outcome.trap or (None, None, None) for outcome in (one, other)]
    return (
        bool(one.trap) != bool(other.trap),
        *(traps[0][part] != traps[1][part] for part in (2, 0, 1)),
        sum(a != b for a, b in zip(one.registers, other.registers, strict=False)),
        sum(a != b for a, b in zip(one.memory, other.memory, strict=False))
        if one.memory != other.memory
        else 0,
    )


def _name_wrong_ending(permitted: Outcome, observed: Outcome, notes: tuple[str, ...]) -> Name | None:
    if observed == ENDLESS:
        return "never ended", "progress", "An instruction completes, and so does a constrained retry loop"
    where, topic = next((BAD_ADDRESSES[note] for note in notes if note in BAD_ADDRESSES), ("", ""))
    on = f" on {where}" if where else ""
    if not observed.registers:
        assert observed.trap
        return (
            f"{observed.trap.signal}{on}",
            topic,
            "An instruction completes, or raises a signal in the program",
        )
    if permitted.trap and not observed.trap:
        return f"did not trap{on}", topic, f"It must raise {permitted.trap.signal}: {', '.join(notes)}"
    if observed.trap and (not permitted.trap or permitted.trap.instruction != observed.trap.instruction):
        return f"raised {observed.trap.signal} without cause{on}", topic, "Nothing here permits a trap"
    if observed.trap and permitted.trap:
        if observed.trap.signal != permitted.trap.signal:
            return f"raised the wrong signal{on}", topic, f"It must raise {permitted.trap.signal}"
        if observed.trap.address != permitted.trap.address:
            return f"reported the wrong fault address{on}", topic, "A trap reports the address that caused it"
        return f"changed state although it trapped{on}", topic, "An instruction that traps changes nothing"
    return None


def _name_wrong_value(
    last: Instruction, nearest: Execution, observed: Outcome, before: Outcome, notes: tuple[str, ...]
) -> Name:
    hart, permitted, isa = nearest.hart, nearest.outcome, nearest.hart.isa
    assert permitted
    wrong_bytes = [
        at for at, (a, b) in enumerate(zip(permitted.memory, observed.memory, strict=True)) if a != b
    ]
    wrong_registers = {r for r, value in enumerate(observed.registers) if value != permitted.registers[r]}
    base, status = last.value(Role.BASE), last.value(Role.STATUS)
    first = 0 if base is None else before.registers[base] + (last.value(Role.OFFSET) or 0) - hart.origin
    if any(not first <= at < first + last.variant.size for at in wrong_bytes):
        return "changed neighbouring bytes", "", "It writes no byte outside its own"
    if status is not None:
        stored = observed.memory != before.memory
        reported_success = stored if status == isa.zero else observed.registers[status] == 0
        if reported_success and "no reservation" in notes:
            ended = "".join(f" {note}" for note in notes if note.startswith("after "))
            return (
                f"succeeded without a reservation{ended}",
                "reservation",
                "A store-conditional without a reservation fails",
            )
        if stored and not reported_success:
            return (
                "reported failure but stored",
                "reservation",
                "A store-conditional that fails stores nothing",
            )
        if wrong_bytes and not stored:
            return (
                "reported success but did not store",
                "reservation",
                "A store-conditional that succeeds stores",
            )
    if wrong_bytes:
        return "left the wrong value in memory", "", "It stores what its definition says, and only then"
    if wrong_registers - last.written:
        what = "the flags" if isa.flags in wrong_registers else "an unrelated register"
        return f"changed {what}", "", "It writes no register but its results"
    data = mask(last.variant.element_size)
    if (
        data
        and status is None
        and all((observed.registers[r] ^ permitted.registers[r]) & data == 0 for r in wrong_registers)
    ):
        return "extended its result wrongly", "", "The bits above a loaded value are defined"
    return "returned the wrong value", "", "It returns what its definition says"
