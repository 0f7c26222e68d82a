"""From a failure to a Finding: the C, the values side by side, the case and the reproducer."""

import textwrap
from collections.abc import Iterator

from cross.calls.definitions import definition_of
from cross.calls.protocol import OUTPUTS
from cross.calls.reproducer import reproducer
from cross.calls.source import literal, plain_function, site_statements
from model.calls.explanations import explain_outcome, explain_refusal
from model.calls.faults import RULES, CallFault, circumstances
from model.calls.programs import MEMORY_SIZE, Call, CallOutcome, CallSequence, permitted
from model.calls.rows import CallRow
from qemu_runner.findings.finding import STEM, Cause, Finding, Symptom, mark_differences
from qemu_runner.suites.calls.case import write_case
from qemu_runner.suites.calls.checker import Bench, Failure

ROW = 8
MARGIN = 11
WIDTH = 76
SYMPTOMS = {CallFault.CRASH: Symptom.CRASHES, CallFault.HANG: Symptom.HANGS, CallFault.NO_BUILD: Symptom.DOES_NOT_BUILD}


def cause_of(failure: Failure, bench: Bench) -> Cause:
    row, implementation = failure.call.site.row, bench.implementation
    return Cause(
        arch=implementation.arch,
        suite=bench.suite,
        subject=row.function,
        family=row.family,
        summary=str(failure.fault),
        circumstances=(*circumstances(failure.call, implementation.word), f"{implementation.alternative} code"),
        tools=implementation.tools | bench.emulator.tools,
        # A line of a header tells two faults apart, which a kind would take for one.
        kind="" if failure.origin and bench.suite == "kernel" else _kind(row),
        observed=_explanations(failure, implementation.arch),
        instructions=failure.instructions,
        origin=failure.origin,
    )


def describe(failure: Failure, bench: Bench) -> Finding:
    cause, call, implementation = cause_of(failure, bench), failure.call, bench.implementation
    row, title = call.site.row, f"{cause.subject} {cause.summary}"
    right = permitted(call, failure.memory)
    definition = definition_of(implementation, row) if bench.suite == "kernel" else None
    setting = [
        *([f"Defined at {definition}."] if definition else []),
        *textwrap.wrap(
            f"Built from {implementation.in_words}; run on {bench.emulator}.", WIDTH, break_on_hyphens=False
        ),
    ]
    detail = [
        *(f"    {line}" for each in failure.program.calls for line in statements_of(each)),
        "",
        *(_values(failure, right) if failure.built else []),
        *filter(None, [failure.message]),
    ]

    alone = implementation.stand_alone(plain_function(row, "call"))
    shown = failure.program if set(failure.program.calls) == {call} else CallSequence(failure.memory, (call,))
    text = reproducer(alone, shown, right[0] if failure.observed else None, failure.observed, title)
    commands = alone.commands(STEM)
    if failure.built:
        commands += (bench.emulator.shell_line(f"./{STEM}"),)
    return Finding(
        cause=cause,
        variants=(bench.variant(row),),
        rule=f"{RULES[failure.fault]} ({row.source}).",
        detail="\n".join([*detail, "", *setting]),
        case=write_case(failure.program, bench, "\n".join([title, *setting]), failure.origin),
        reproducers={".c": text},
        commands=commands,
        symptom=SYMPTOMS.get(failure.fault, Symptom.EXITS_1),
        variables=alone.variables,
    )


def _explanations(failure: Failure, arch: str) -> tuple[str, ...]:
    if failure.observed:
        return explain_outcome(arch, failure.call, failure.memory, failure.observed)
    return () if failure.built else explain_refusal(failure.call, failure.message)


def _kind(row: CallRow) -> str:
    if row.bitmap:
        return "bit operation"
    if row.conditional:
        return "conditional update"
    return "update" if row.meaning.update else "load"


def statements_of(call: Call) -> Iterator[str]:
    """The site's own C, with its inputs written in and without the saving of its outputs."""
    site = call.site
    values = dict(zip("ab", (literal(site.carrier, value) for value in call.operands), strict=False))
    values["stored"] = literal(site.row.type, call.plain_value)
    for line in site_statements(site, lambda name, _: values.get(name, "")):
        if not line.startswith(" ="):
            yield line.replace("offset", str(call.offset))


def _values(failure: Failure, right: list[CallOutcome]) -> Iterator[str]:
    outcomes = [*right, *filter(None, [failure.observed])]
    memories = [failure.program.memory, *(outcome.memory for outcome in outcomes)]
    own = failure.call.target // ROW * ROW
    rows = [at for at in range(0, MEMORY_SIZE, ROW) if at == own or any(any(each[at : at + ROW]) for each in memories)]
    names = [name for name in OUTPUTS if name in failure.call.site.outputs]
    digits = 32 if failure.call.site.row.type.size == 16 else 16

    def memory_lines(memory: bytes) -> list[str]:
        return [f"{f'memory+{at}':<10} {memory[at : at + ROW].hex(' ')}" for at in rows]

    def lines(outcome: CallOutcome) -> list[str]:
        values = dict(zip(OUTPUTS, outcome.values, strict=True))
        return [*(f"{name:<10} 0x{values[name]:0{digits}x}" for name in names), *memory_lines(outcome.memory)]

    blocks = [("start", memory_lines(failure.program.memory))]
    blocks += [("or" if index else "permitted", lines(outcome)) for index, outcome in enumerate(right)]
    if failure.observed:
        pairs = zip(lines(failure.observed), lines(right[0]), strict=True)
        blocks.append(
            (
                "observed",
                [part for line, other in pairs for part in (line, mark_differences(line, other).rstrip()) if part],
            )
        )
    for heading, block in blocks:
        yield from (("" if index else heading).ljust(MARGIN) + line for index, line in enumerate(block))
