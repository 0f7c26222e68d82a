"""From a failure to a Finding: the C, the values side by side, the case and the reproducer."""

from collections.abc import Iterator

from cross.calls.definitions import definition_of
from cross.calls.reproducer import reproducer
from cross.calls.source import plain_function, statements_of
from model.calls.explanations import explain_outcome, explain_refusal
from model.calls.faults import RULES, CallFault, circumstances
from model.calls.programs import MEMORY_SIZE, CallOutcome, CallSequence, permitted
from model.calls.rows import CallRow
from qemu_runner.findings.finding import STEM, Cause, Finding, Symptom
from qemu_runner.suites.calls.case import case_text
from qemu_runner.suites.calls.checker import CallBuild, Failure
from qemu_runner.suites.describe import WIDTH, block, contrast, symptom_of_death
from qemu_runner.words import wrap

BYTES_A_LINE = 8


def cause_of(failure: Failure, build: CallBuild) -> Cause:
    row, implementation = failure.call.site.row, build.implementation
    return Cause(
        arch=implementation.arch,
        suite=build.suite,
        subject=row.function,
        family=row.family,
        summary=str(failure.fault),
        circumstances=(*circumstances(failure.call, implementation.word), f"{implementation.alternative} code"),
        tools=implementation.tools | build.emulator.tools,
        # A line of a header tells two faults apart, which a kind would take for one.
        kind="" if failure.origin and build.suite == "kernel" else _kind(row),
        observed=_explanations(failure, implementation.arch),
        instructions=failure.instructions,
        origin=failure.origin,
    )


def describe(failure: Failure, build: CallBuild) -> Finding:
    cause, call, implementation = cause_of(failure, build), failure.call, build.implementation
    row, title, right = call.site.row, f"{cause.subject} {cause.summary}", permitted(call, failure.memory)
    setting = wrap(f"Built from {implementation.in_words}; run on {build.emulator}.", WIDTH)
    if build.suite == "kernel" and (definition := definition_of(implementation, row)):
        setting.insert(0, f"Defined at {definition}.")

    alone = implementation.stand_alone(plain_function(row, "call"))
    shown = failure.program if set(failure.program.calls) == {call} else CallSequence(failure.memory, (call,))
    commands = alone.commands(STEM)
    detail = [f"    {line}" for each in failure.program.calls for line in statements_of(each)] + [""]
    if failure.fault is not CallFault.NO_BUILD:
        commands += (build.emulator.shell_line(f"./{STEM}"),)
        detail += _values(failure, right)
    if failure.message:
        detail.append(failure.message)
    return Finding(
        cause=cause,
        variants=(build.variant(row),),
        rule=f"{RULES[failure.fault]} ({row.source}).",
        detail="\n".join([*detail, "", *setting]),
        case=case_text(failure.program, build, "\n".join([title, *setting]), failure.origin),
        reproducers={".c": reproducer(alone, shown, right[0], failure.observed, title)},
        commands=commands,
        symptom=_symptom(failure),
        variables=alone.variables,
    )


def _symptom(failure: Failure) -> Symptom:
    if failure.fault in (CallFault.CRASH, CallFault.HANG):
        return symptom_of_death(failure.message, hung=failure.fault is CallFault.HANG)
    return Symptom.DOES_NOT_BUILD if failure.fault is CallFault.NO_BUILD else Symptom.EXITS_1


def _explanations(failure: Failure, arch: str) -> tuple[str, ...]:
    if failure.observed:
        return explain_outcome(arch, failure.call, failure.memory, failure.observed)
    return explain_refusal(failure.call, failure.message) if failure.fault is CallFault.NO_BUILD else ()


def _kind(row: CallRow) -> str:
    if row.bitmap:
        return "bit operation"
    if row.conditional:
        return "conditional update"
    return "update" if row.meaning.update else "load"


def _values(failure: Failure, right: list[CallOutcome]) -> Iterator[str]:
    """The start, each permitted outcome and the observed one. Memory that is zero in all of them is left out."""
    site, observed = failure.call.site, failure.observed
    memories = [failure.program.memory, *(outcome.memory for outcome in (*right, observed) if outcome)]
    used = {at for at in range(MEMORY_SIZE) if at == failure.call.target or any(memory[at] for memory in memories)}
    starts = sorted({at - at % BYTES_A_LINE for at in used})
    digits = 32 if site.row.type.size == 16 else 16

    def memory_lines(memory: bytes) -> list[str]:
        return [f"{f'memory+{at}':<10} {memory[at : at + BYTES_A_LINE].hex(' ')}" for at in starts]

    def lines(outcome: CallOutcome) -> list[str]:
        values = [f"{name:<10} 0x{getattr(outcome, name):0{digits}x}" for name in site.outputs]
        return values + memory_lines(outcome.memory)

    yield from block("start", memory_lines(failure.program.memory))
    yield from contrast([lines(outcome) for outcome in right], lines(observed) if observed else [])
