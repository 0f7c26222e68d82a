"""The CPU models to cover, and what each can really run. Nothing is inferred from a version."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

from cross.assembly import Code, encoded
from cross.errors import CannotTest
from cross.toolchain import Toolchain
from model.isa.operands import Role
from model.isa.rows import Isa, Variant
from model.isa.state import GUARD, Outcome, State
from model.strategies.builder import simplest
from qemu_runner.emulator.command import Emulator, find_emulator
from qemu_runner.emulator.guest import EmulatorDied
from qemu_runner.emulator.processor import Processor
from qemu_runner.emulator.traits import traits_of
from qemu_runner.rows import instruction_sets
from qemu_runner.settings import Settings


class Cpu(NamedTuple):
    name: str
    properties: tuple[str, ...] = ()
    """Each is set if the emulator knows it."""


RISCV_EXTENSIONS = ("zacas=true", "zabha=true", "zawrs=true", "zalasr=true")
# The first of each target runs the most. SVE and SME only make signals slow.
CPUS = {
    "riscv64": (Cpu("rv64", (*RISCV_EXTENSIONS, "zama16b=false")), Cpu("max", ("zama16b=true",))),
    "riscv32": (Cpu("rv32", (*RISCV_EXTENSIONS, "zama16b=false")), Cpu("max", ("zama16b=true",))),
    "aarch64": (Cpu("max", ("sve=off", "sme=off")), Cpu("neoverse-n1"), Cpu("cortex-a53")),
    "arm": (Cpu("max"), Cpu("cortex-a15")),
}


@dataclass(frozen=True)
class Machine:
    """An emulator with its CPU pinned."""

    emulator: Emulator
    features: frozenset[str]
    """Names of the rows' features that run here: LSE, Zacas and so on."""
    traits: frozenset[str]
    """What the CPU declares about misaligned accesses."""

    @property
    def cpu_name(self) -> str | None:
        return self.emulator.cpu and self.emulator.cpu.partition(",")[0]

    def runs(self, variant: Variant) -> bool:
        return variant.feature is None or variant.feature.name in self.features


def machines(settings: Settings, arch: str, first: str | None = None) -> Iterator[Machine]:
    """At least one machine, or CannotTest. They are probed as they are needed, the CPU `first` first."""
    emulator, toolchain = find_emulator(settings, arch), settings.toolchain(arch)
    isas = tuple(instruction_sets(settings, arch))
    cpus = {cpu.name: cpu for cpu in CPUS[arch]}
    found = False
    if _takes_our_cpu(emulator, toolchain):
        for name in dict.fromkeys([first, *cpus] if first else cpus):
            if pinned := _pin(emulator, toolchain, cpus.get(name, Cpu(name))):
                found = True
                yield _probe(pinned, toolchain, isas)
    if not found:
        yield _probe(emulator, toolchain, isas)


def remedy_for(emulator: Emulator, feature: str) -> str:
    return (
        f"{emulator.on(None)} does not run {feature}. Try a newer one: `atomcheck setup --qemu sid`, then `--qemu sid`."
    )


@cache
def _starts(emulator: Emulator, toolchain: Toolchain) -> bool:
    with Processor(emulator, toolchain) as processor:
        try:
            processor.hardware_capabilities()
        except (CannotTest, EmulatorDied):
            return False
    return True


def _takes_our_cpu(emulator: Emulator, toolchain: Toolchain) -> bool:
    """Not if it is no QEMU, or if its command already names a CPU."""
    return emulator.version is not None and not _starts(emulator.on("no-such-cpu"), toolchain)


def _pin(emulator: Emulator, toolchain: Toolchain, cpu: Cpu) -> Emulator | None:
    def having(*properties: str) -> Emulator:
        return emulator.on(",".join((cpu.name, *properties)))

    if _starts(having(*cpu.properties), toolchain):
        return having(*cpu.properties)
    if not _starts(having(), toolchain):
        return None
    return having(*(each for each in cpu.properties if _starts(having(each), toolchain)))


@cache
def _probe(emulator: Emulator, toolchain: Toolchain, isas: tuple[Isa, ...]) -> Machine:
    features: set[str] = set()
    with Processor(emulator, toolchain) as processor:
        try:
            capabilities = processor.hardware_capabilities()
        except EmulatorDied as death:
            raise CannotTest(f"{emulator} does not answer: {death}. Check --qemu.") from None
        _require_sanity(processor, isas[0])
        # One variant that runs proves the feature. Any other that does not is then a finding.
        for isa in isas:
            for variant in isa.under_test:
                if variant.feature and variant.feature.name not in features and _runs(processor, isa, variant):
                    features.add(variant.feature.name)
        traits = traits_of(processor, isas[0], frozenset(features), capabilities)
    return Machine(emulator, frozenset(features), traits)


def _require_sanity(processor: Processor, isa: Isa) -> None:
    start = State(
        tuple(r if r not in (isa.zero, isa.flags) else 0 for r in isa.registers.values), bytes(range(2 * GUARD))
    )
    if processor.run(isa, Code(b"", (0,)), [start]) != [Outcome(start.registers, start.memory)]:
        why = processor.last_words or "it changed the registers or the memory"
        raise CannotTest(f"{processor.emulator} cannot run even an empty program: {why}. Check --qemu.")


def _runs(processor: Processor, isa: Isa, variant: Variant) -> bool:
    instruction = simplest(isa, variant)
    registers = tuple(isa.block * (r == instruction.value(Role.BASE)) for r in isa.registers.values)
    (outcome,) = processor.run(isa, Code(encoded(isa, instruction), (0, 4)), [State(registers, bytes(2 * GUARD))])
    return not (outcome.trap and outcome.trap.signal == "SIGILL")
