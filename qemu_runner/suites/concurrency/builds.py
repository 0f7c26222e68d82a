"""A build is one guest: of the instructions, or of one alternative of the kernel's macros or the builtins."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from cross.calls.implementation import Implementation
from cross.calls.library import build_library
from cross.concurrency.protocol import SERVER
from cross.concurrency.source import Writer
from cross.errors import CannotTest
from cross.guest import GUEST_FLAGS, RUNTIME
from cross.libgcc import libgcc_version
from model.calls.rows import Row
from model.concurrency import calls, instructions
from model.concurrency.operations import Operation, Repertoire
from qemu_runner.emulator.machines import Machine, machines, remedy_for
from qemu_runner.rows import instruction_sets
from qemu_runner.settings import Settings
from qemu_runner.suites.implementations import implementations

INSTRUCTIONS = "instructions"
CALL_SUITES = ("kernel", "builtins")


@dataclass(frozen=True)
class Build:
    name: str
    """`instructions`, `kernel/lse`, `builtins/lrsc` and so on."""
    machine: Machine
    writer: Writer
    repertoire: Repertoire
    elf: Path
    indices: Mapping[str, int]
    """Where each operation stands in the guest's table."""
    implementation: Implementation | None = None
    unbuilt: tuple[Operation, ...] = ()
    """Those that the implementation defines, and that do not build."""

    @property
    def arch(self) -> str:
        return self.machine.emulator.arch

    @property
    def tools(self) -> dict[str, str]:
        return self.machine.emulator.tools | (self.implementation.tools if self.implementation else {})

    @property
    def library_tools(self) -> dict[str, str]:
        """The version of libgcc, if calls are left to it."""
        outlined = self.implementation and "-moutline-atomics" in self.implementation.flags
        version = libgcc_version(self.writer.toolchain) if outlined else None
        return {"libgcc": version} if version else {}

    def symbol(self, operation: Operation) -> str:
        return _symbol(self.indices[operation.name])

    def variant(self, *parts: str) -> str:
        """The listed name of something that this build does."""
        subject, *how = parts
        return "/".join([subject, *([self.name] if self.implementation else []), *how])


@cache
def alternatives(settings: Settings, arch: str, suite: str) -> dict[str, Implementation]:
    """Under one compiler, by the name of the build."""
    found = implementations(settings.with_one_compiler(arch), arch, suite).implementations
    return {f"{suite}/{each.alternative}": each for each in found}


@cache
def build(settings: Settings, arch: str, name: str) -> Build:
    """Raises CannotTest if it cannot be built, or cannot run here."""
    machine, writer = next(machines(settings, arch)), Writer(settings.toolchain(arch), settings.plant)
    if name == INSTRUCTIONS:
        repertoire = instructions.repertoire(instruction_sets(settings, arch), machine.runs, machine.traits)
        return _of_instructions(machine, writer, repertoire)
    offered = alternatives(settings, arch, name.partition("/")[0])
    if (implementation := offered.get(name)) is None:
        raise CannotTest(f"{arch} has no build {name[:40]!r} here. Check --kernel, or use {' or '.join(offered)}.")
    if missing := implementation.needs - machine.features:
        raise CannotTest(remedy_for(machine.emulator, " or ".join(sorted(missing))))
    return _of_calls(name, machine, writer, implementation)


def _symbol(index: int) -> str:
    return f"operation_{index}"


def _symbols(repertoire: Repertoire) -> dict[str, str]:
    return {name: _symbol(index) for name, index in _indices(repertoire).items()}


def _indices(repertoire: Repertoire) -> dict[str, int]:
    return {name: index for index, name in enumerate(repertoire.by_name())}


def _of_instructions(machine: Machine, writer: Writer, repertoire: Repertoire) -> Build:
    symbols = dict(zip(_symbols(repertoire).values(), repertoire.by_name().values(), strict=True))
    table = [
        '#include "operations.h"',
        *(writer.c(operation, symbol) for symbol, operation in symbols.items()),
        f"operation *const functions[] = {{ {', '.join(symbols)} }};",
    ]
    assembly = [line for symbol, operation in symbols.items() for line in writer.assembly(operation, symbol)]
    assembly.append('.section .note.GNU-stack, "", %progbits')
    sources = {"table.c": "\n".join(table) + "\n", "programs.s": "\n".join(assembly) + "\n"}
    elf = writer.toolchain.build(RUNTIME | SERVER | sources, GUEST_FLAGS)
    return Build(INSTRUCTIONS, machine, writer, repertoire, elf, _indices(repertoire))


def _of_calls(name: str, machine: Machine, writer: Writer, implementation: Implementation) -> Build:
    """What the implementation refuses to build is left out: its own suite reports that."""
    arch, smp = implementation.arch, implementation.smp
    rows = [row for row in implementation.rows.values() if not implementation.lacks(row)]
    hoped = calls.repertoire(rows, arch, smp)
    symbols = _symbols(hoped)
    functions = {symbols[name]: writer.c(operation, symbols[name]) for name, operation in hoped.by_name().items()}
    library = build_library(implementation, functions, SERVER, SERVER["operations.h"])
    offered = calls.repertoire((row for row in rows if symbols.get(row.name) not in library.refused), arch, smp)
    unbuilt = tuple(
        operation
        for operation in hoped.by_name().values()
        if (message := library.refused.get(symbols[operation.name]))
        if isinstance(operation.code, Row) and not implementation.is_absence(operation.code, message)
    )
    return Build(name, machine, writer, offered, library.elf, _indices(hoped), implementation, unbuilt)
