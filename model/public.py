"""What a file of rows (`--rows`) may import. These names and their arguments stay, release after release."""

from model.bits import signed
from model.isa.aarch64.atomics import Lse
from model.isa.aarch64.transfers import Load, Store
from model.isa.hart import ACQUIRE, ACQUIRE_PC, RELAXED, RELEASE
from model.isa.riscv.atomics import Amo
from model.isa.rows import Feature

__all__ = ["ACQUIRE", "ACQUIRE_PC", "RELAXED", "RELEASE", "Amo", "Feature", "Load", "Lse", "Store", "signed"]
