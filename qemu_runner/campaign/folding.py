"""One fault gives one finding: this finds the new findings that only duplicate another."""

import re
from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping

from model.isa.diagnosis import BAD_ADDRESSES, RULES
from qemu_runner.emulator.processor import ABORTED, HUNG
from qemu_runner.findings.deviations import Key
from qemu_runner.findings.finding import Cause, Finding, mnemonic_of
from qemu_runner.settings import ARCHES, SUITES
from qemu_runner.suites.instructions.inspection import LOST

SHARED_BY = 3
"""The same fault in this many families of one kind is taken to lie in code that they share."""
ON_A_BAD_ADDRESS = re.compile("|".join(phrase for phrase, _ in BAD_ADDRESSES.values()))
DOES_NOT_RUN = ("raised SIGILL without cause", LOST, *(end.trap.signal for end in (HUNG, ABORTED) if end.trap))


def fold(findings: Mapping[Key, Finding]) -> list[list[Key]]:
    """Groups the findings by fault. The first of each group, the nearest to the emulator, stands for it."""
    new = {key: finding for key, finding in findings.items() if not key.deviation}
    groups = {key: [key] for key in findings}
    for first, *others in _of_one_fault(new):
        for other in others:
            if groups[other] is not groups[first]:
                joined = groups[first] + groups[other]
                groups |= dict.fromkeys(joined, joined)
    seen_as = list(findings)

    def rank(key: Key) -> tuple[int, bool, int, int]:
        unusual = bool(ON_A_BAD_ADDRESS.search(key.summary))
        return SUITES.index(key.suite), unusual, ARCHES.index(key.arch), seen_as.index(key)

    return [sorted(group, key=rank) for key, group in groups.items() if key == group[0]]


def _of_one_fault(findings: Mapping[Key, Finding]) -> Iterator[list[Key]]:
    alike: dict[Hashable, list[Key]] = defaultdict(list)
    of_a_kind: dict[Hashable, list[Key]] = defaultdict(list)
    for key, finding in findings.items():
        cause = finding.cause
        for mark in _marks(finding, findings):
            alike[cause.tool, mark].append(key)
        if cause.origin:  # A header is at fault whichever compiler reads it.
            alike[cause.origin].append(key)
        if cause.kind:
            of_a_kind[cause.tool, _port(cause), cause.suite, cause.kind, cause.summary].append(key)
    yield from alike.values()
    yield from (keys for keys in of_a_kind.values() if len({key.family for key in keys}) >= SHARED_BY)
    for key, finding in findings.items():
        # A call that runs a faulty instruction goes wrong through no fault of its own.
        instructions = [other for other, each in findings.items() if other != key and _causes(each, finding)]
        yield [key, *instructions[:1]]


def _marks(finding: Finding, findings: Mapping[Key, Finding]) -> Iterator[Hashable]:
    """Findings in one tool that share a mark are one fault."""
    cause = finding.cause
    row = (_port(cause), cause.suite, cause.family)
    yield (*row, cause.summary)
    if cause.suite == "instructions":
        if finding.rule.startswith(RULES["value"]):  # One wrong sum shows in memory or in a register.
            yield (*row, "value")
        # What goes wrong at a good address goes wrong at a bad one too, where a signal was due.
        anywhere = ON_A_BAD_ADDRESS.sub("", cause.summary)
        for summary in (anywhere, *DOES_NOT_RUN) if anywhere == "raised the wrong signal" else (anywhere,):
            if Key(cause.arch, cause.suite, cause.family, summary) in findings:
                yield (*row, summary)


def _port(cause: Cause) -> str:
    """The two RISC-V targets share their code, in QEMU, in Linux and in the compilers."""
    return "riscv" if cause.arch.startswith("riscv") else cause.arch


def _causes(instruction: Finding, call: Finding) -> bool:
    from qemu_runner.suites.vocabulary import DID_NOT_RETURN  # It brings in every suite, which a replay seldom needs.

    cause = instruction.cause
    of_an_instruction = cause.tool in ("qemu", "emulator") and cause.arch == call.cause.arch
    in_ordinary_use = not set(cause.circumstances) & set(BAD_ADDRESSES)
    is_further_from_it = SUITES.index(call.cause.suite) > SUITES.index(cause.suite) or call.cause.tool != cause.tool
    blamed = {*cause.instructions, *instruction.variants, *(mnemonic_of(v, cause.arch) for v in instruction.variants)}
    runs_it = not blamed.isdisjoint(call.cause.instructions)
    # The instructions of a library that picks its code at run time are not known.
    dies_of_it = cause.summary in DOES_NOT_RUN and call.cause.summary in DID_NOT_RETURN
    return of_an_instruction and in_ordinary_use and is_further_from_it and (runs_it or dies_of_it)
