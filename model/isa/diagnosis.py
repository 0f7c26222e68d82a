"""Names what is wrong with a forbidden outcome, given that all but the last instruction went right."""

from typing import NamedTuple

from model.bits import mask
from model.isa.hart import BeyondModel, Hart
from model.isa.operands import Role
from model.isa.outcomes import Execution, execute, executions
from model.isa.program import Program
from model.isa.state import ENDLESS, Outcome, State

BAD_ADDRESSES = {
    "misaligned": ("a misaligned address", "alignment"),
    "read-only page": ("a read-only page", "permission"),
    "unmapped page": ("an unmapped page", "permission"),
}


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
    found: dict[Outcome, Execution] = {}
    try:
        for execution in executions(program, start, traits, observed):
            if execution.outcome:
                found.setdefault(execution.outcome, execution)
    except BeyondModel:
        if not found:
            raise
    culprit = culprit_index(program, observed)
    nearest = sorted(
        found,
        key=lambda outcome: (
            not _came_through(program, start, found[outcome].hart, before),
            *_distance(outcome, observed),
        ),
    )
    hart = found[nearest[0]].hart
    notes = tuple(dict.fromkeys(note for index, note in hart.notes if index == culprit))
    summary, topic, rule = _name(
        Program(program.isa, program.instructions[: culprit + 1]), nearest[0], observed, before, notes, hart
    )
    feature = program.instructions[culprit].variant.feature
    source = program.isa.sources.get(topic) or (feature.manual if feature else "the base instruction set")
    circumstances = (
        *notes,
        *(["no reservation"] if any(n.startswith("no reservation ") for n in notes) else []),
    )
    return Diagnosis(summary, f"{rule} ({source})", circumstances, tuple(nearest))


def culprit_index(program: Program, observed: Outcome) -> int:
    """The last instruction; for an endless loop, its store-conditional."""
    stores = [index for index, each in enumerate(program.instructions) if each.value(Role.STATUS) is not None]
    return (
        stores[-1]
        if observed == ENDLESS and stores and len(program) - 1 in program.targets
        else len(program) - 1
    )


def _came_through(program: Program, start: State, hart: Hart, before: Outcome) -> bool:
    shorter = Program(program.isa, program.instructions[:-1])
    script = tuple(option for _, option in hart.choices)
    return execute(shorter, Hart(program.isa, start, hart.traits, script, hart.witness)).outcome == before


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


def _name(
    program: Program,
    permitted: Outcome,
    observed: Outcome,
    before: Outcome,
    notes: tuple[str, ...],
    hart: Hart,
) -> tuple[str, str, str]:
    """The summary, the topic of the rule, and the rule."""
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
    return _name_wrong_value(program, permitted, observed, before, notes, hart)


def _name_wrong_value(
    program: Program,
    permitted: Outcome,
    observed: Outcome,
    before: Outcome,
    notes: tuple[str, ...],
    hart: Hart,
) -> tuple[str, str, str]:
    last, isa = program.instructions[-1], program.isa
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
        if reported_success and notes and notes[0].startswith("no reservation"):
            return (
                f"succeeded with {notes[0]}",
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
