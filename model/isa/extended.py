"""The instruction sets with the plain instructions that case files, litmus tests and compilers also use.

They are kept apart from `ISAS`, so that none of these is ever drawn.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache

from model.isa import ISAS
from model.isa.aarch64 import compiled as aarch64
from model.isa.arm import compiled as arm
from model.isa.forms import Forms
from model.isa.riscv import compiled as riscv
from model.isa.rows import Isa, Variant

TABLES = {"riscv64": riscv, "riscv32": riscv, "aarch64": aarch64, "arm": arm}


@cache
def for_cases(isa: Isa) -> Isa:
    """With those that touch no memory, since `confinement` follows no indexed address.

    Not on 32-bit Arm, where the carry flag depends on how the assembler encodes an immediate.
    """

    def on_registers(isa: Isa) -> Iterator[Variant]:
        return (variant for row in TABLES[isa.arch].CONFINED for variant in row.variants(isa) if not variant.access)

    return isa if isa.arch == "arm" else replace(isa, rows=(*isa.rows, Forms(on_registers)))


@cache
def for_litmus(arch: str) -> Isa:
    """Nothing in it can leave the program, so a stranger's test may be assembled and run."""
    return replace(ISAS[arch], rows=ISAS[arch].rows + TABLES[arch].CONFINED)


@cache
def for_compiled_code(arch: str) -> Isa:
    """With calls, returns and system registers. A branch's target is an address."""
    return replace(ISAS[arch], rows=for_litmus(arch).rows + TABLES[arch].UNCONFINED)
