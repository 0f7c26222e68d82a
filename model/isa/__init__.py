"""The instruction sets. Each folder has its table in `__init__.py`, and the shapes of its rows beside it."""

from model.isa.aarch64 import AARCH64
from model.isa.arm import A32, THUMB
from model.isa.riscv import RISCV32, RISCV64

ISAS = {isa.name: isa for isa in (RISCV64, AARCH64, RISCV32, A32, THUMB)}
