"""What a CPU declares about itself, which narrows what the model permits."""

from model.isa.aarch64.rules import LSE2
from model.isa.riscv.rules import NO_GRANULE, ZAMA16B
from model.isa.rows import Isa
from qemu_runner.emulator.processor import Processor

HWCAP_USCAT = 1 << 25
"""How Linux tells a program of LSE2."""


def traits_of(processor: Processor, isa: Isa, features: frozenset[str], capabilities: int) -> frozenset[str]:
    """`features` are those that run, and `capabilities` is AT_HWCAP."""
    name, *properties = (processor.emulator.cpu or "").split(",")
    traits = {
        LSE2: isa.arch == "aarch64" and capabilities & HWCAP_USCAT,
        ZAMA16B: "zama16b=true" in properties,
        NO_GRANULE: name in ("rv64", "rv32") and "zama16b=true" not in properties,
    }
    return frozenset(trait for trait, holds in traits.items() if holds)
