"""Faults to plant in the executed code, to measure the suite's power. The model never sees them."""

from cross.assembly import Assembler
from cross.instructions.planted.aarch64 import AARCH64
from cross.instructions.planted.arm import ARM
from cross.instructions.planted.fault import FaultyAssembler
from cross.instructions.planted.riscv import RISCV
from cross.toolchain import Toolchain
from model.isa.rows import Isa

FAULTS = {fault.name: fault for fault in (*RISCV, *AARCH64, *ARM)}


def assembler_with(fault: str | None, toolchain: Toolchain, isa: Isa) -> Assembler:
    """The fault may be one of another suite's."""
    return FaultyAssembler(toolchain, isa, FAULTS[fault]) if fault in FAULTS else Assembler(toolchain, isa)
