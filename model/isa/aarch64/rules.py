"""AArch64's rules for misaligned addresses and for overlapping registers."""

from model.isa import freedoms
from model.isa.aarch64.operands import ZR
from model.isa.hart import Access, Hart
from model.isa.rows import Restriction

LSE2 = "lse2"
"""A trait: misaligned atomic and ordered accesses inside 16 aligned bytes run."""

OVERLAP = Restriction("overlapping registers are CONSTRAINED UNPREDICTABLE")


def atomic_alignment(hart: Hart, address: int, access: Access) -> None:
    if LSE2 not in hart.traits or address % 16 + access.size > 16:
        hart.trap("SIGBUS", address)


def ordered_alignment(hart: Hart, address: int, access: Access) -> None:
    if LSE2 not in hart.traits:
        hart.trap("SIGBUS", address)
    if address % 16 + access.size > 16 and hart.choose(freedoms.ORDERED_ACROSS_16) == "traps":
        hart.trap("SIGBUS", address)


def ordered_pair_alignment(hart: Hart, address: int, access: Access) -> None:
    if address % (access.size // 2):
        ordered_alignment(hart, address, access)


def all_distinct(*registers: int) -> Restriction | None:
    return OVERLAP if len(set(registers)) < len(registers) else None


def first_distinct(first: int, *others: int) -> Restriction | None:
    return OVERLAP if first in others else None


def even_pairs(s: int, t: int, n: int) -> Restriction | None:
    return Restriction("an odd register pair", undefined=True) if s % 2 or t % 2 else None


def two_real_registers(t: int, t2: int, n: int) -> Restriction | None:
    return Restriction("the zero register in a pair", undefined=True) if ZR in (t, t2) else all_distinct(t, t2)
