"""The Cause of a failure: by what it is recognised, and by what it is joined with the other signs of its fault."""

from functools import cache, lru_cache
from pathlib import Path

from cross.calls.implementation import Implementation
from cross.calls.source import plain_function
from cross.disassembly import Disassembly
from model.calls.rows import Row
from model.concurrency.operations import Operation
from model.isa import ISAS
from model.isa.rows import Kind
from qemu_runner.findings.finding import Cause
from qemu_runner.suites.calls.parts import atomic_instructions
from qemu_runner.suites.concurrency.bench import Run
from qemu_runner.suites.concurrency.builds import Build

UNPROVEN_SUBJECT = "one of several operations"
READ_MODIFY_WRITE = (Kind.UPDATE, Kind.COMPARE_AND_SWAP, Kind.LOAD_RESERVED, Kind.STORE_CONDITIONAL)


def cause_of(build: Build, run: Run) -> Cause:
    violation, suite = run.violation, build.name.partition("/")[0]
    culprit, summary = violation.culprit, violation.fault.value
    circumstances = (*violation.circumstances, f"against {run.trial.company}", f"in {build.name}")
    if violation.suspects:
        return Cause(
            build.arch, "concurrency", UNPROVEN_SUBJECT, UNPROVEN_SUBJECT, summary, circumstances, build.tools, "", ()
        )
    circumstances += (f"{culprit.size}-byte cell",)
    tools = build.tools
    if build.implementation and isinstance(culprit.code, Row):
        mnemonics = _mnemonics(build.implementation, build.elf, build.symbol(culprit))
        families = _read_modify_writes(build.arch, mnemonics)
        circumstances += tuple(f"runs {family}" for family in families)
        # Code that is not atomic seldom says where it came from, but its calls are made of the same instructions.
        origin = f"{suite} calls made of {', '.join(families) or 'plain loads and stores'}"
        if build.library_tools and _calls_libgcc(build.implementation, culprit.code):
            tools, origin = tools | build.library_tools, f"libgcc's {origin}"
    else:
        mnemonics = tuple(dict.fromkeys(variant.mnemonic for variant in culprit.atomics))
        origin = _instruction_at_heart(culprit)
    kind = f"{suite} {culprit.kind.value}"
    return Cause(
        build.arch,
        "concurrency",
        culprit.name,
        culprit.family,
        summary,
        circumstances,
        tools,
        kind,
        violation.observed,
        mnemonics,
        origin,
    )


def _instruction_at_heart(operation: Operation) -> str:
    """Of a loop or a lock it is the one that writes."""
    return f"instruction {operation.atomics[-1].family}" if operation.atomics else ""


@lru_cache(2)
def _disassembly(arch: str, elf: Path) -> Disassembly:
    return Disassembly(arch, elf)


@cache
def _mnemonics(implementation: Implementation, elf: Path, symbol: str) -> tuple[str, ...]:
    return atomic_instructions(implementation, _disassembly(implementation.arch, elf), symbol)


def _read_modify_writes(arch: str, mnemonics: tuple[str, ...]) -> list[str]:
    """Their families, which leave out size and order."""
    variants = (variant for mnemonic in mnemonics for variant in ISAS[arch].by_mnemonic.get(mnemonic, ()))
    return sorted({variant.family for variant in variants if variant.kind in READ_MODIFY_WRITE})


@cache
def _calls_libgcc(implementation: Implementation, row: Row) -> bool:
    return any(name.startswith("__aarch64_") for name in implementation.undefined_in(plain_function(row, "call")))
