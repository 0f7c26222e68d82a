"""The further RISC-V instructions that litmus tests and compilers use."""

import operator
from collections.abc import Callable, Iterator
from dataclasses import replace
from fractions import Fraction
from functools import partial

from model import bits
from model.bits import mask, signed
from model.isa.forms import IMMEDIATE, Forms, Operands, do_nothing
from model.isa.hart import Hart
from model.isa.operands import TARGET, Names, Operand, Role
from model.isa.riscv.operands import RD, RS1, RS2
from model.isa.riscv.plain import PLAIN, Arithmetic
from model.isa.rows import Isa, Kind, Row, Variant

RA = 1
STATUS = Operand("csr", Role.OPTION, Names("sstatus or mstatus", {0x100: "sstatus", 0x300: "mstatus"}))
form = Operands(replace(RD, default=RA), RS1, RS2, IMMEDIATE, TARGET, STATUS)

# Of (value, register size).
UNARY: dict[str, Callable[[int, int], int]] = {
    "not": lambda value, size: ~value,
    "neg": lambda value, size: -value,
    "negw": lambda value, size: signed(-value, 4),
    "seqz": lambda value, size: value == 0,
    "snez": lambda value, size: value != 0,
    "sltz": lambda value, size: signed(value, size) < 0,
    "sgtz": lambda value, size: signed(value, size) > 0,
    "sext.b": lambda value, size: signed(value, 1),
    "sext.h": lambda value, size: signed(value, 2),
    "sext.w": lambda value, size: signed(value, 4),
    "zext.b": lambda value, size: value & mask(1),
    "zext.h": lambda value, size: value & mask(2),
    "zext.w": lambda value, size: value & mask(4),
}
COMPARISONS = {"lt": operator.lt, "ge": operator.ge, "gt": operator.gt, "le": operator.le}


def divide(dividend: int, divisor: int, size: int) -> int:
    return int(Fraction(signed(dividend, size), signed(divisor, size))) if divisor else -1


def computations(isa: Isa) -> Iterator[Variant]:
    def unary(compute: Callable[[int, int], int], hart: Hart, rd: int, rs1: int) -> None:
        hart.set(rd, compute(hart.get(rs1), isa.register_size))

    for name, compute in UNARY.items():
        yield form(name + " {rd}, {rs1}", partial(unary, compute))
    yield form("lui {rd}, {imm}", lambda hart, rd, upper: hart.set(rd, signed(upper << 12, 4)))
    yield form("fence.i", lambda hart: hart.fence("fence.i"), Kind.FENCE)
    yield replace(form("pause", do_nothing), opcode=0x0100000F, voids_progress=True)  # It is a fence.


def branches(isa: Isa) -> Iterator[Variant]:
    def branch(name: str, is_signed: bool, hart: Hart, *values: int) -> None:
        a, b = (*map(hart.get, values[:-1]), 0)[:2]
        if is_signed:
            a, b = signed(a, isa.register_size), signed(b, isa.register_size)
        hart.branch(COMPARISONS[name](a, b), values[-1])

    for name in COMPARISONS:
        yield form(f"b{name} {{rs1}}, {{rs2}}, {{target}}", partial(branch, name, True), Kind.BRANCH)
        yield form(f"b{name}u {{rs1}}, {{rs2}}, {{target}}", partial(branch, name, False), Kind.BRANCH)
        yield form(f"b{name}z {{rs1}}, {{target}}", partial(branch, name, True), Kind.BRANCH)


def linkage(isa: Isa) -> Iterator[Variant]:
    def jal(hart: Hart, rd: int, target: int) -> None:
        hart.set(rd, hart.following)
        hart.branch(True, target)

    def jalr(hart: Hart, rd: int, offset: int, rs1: int) -> None:
        jal(hart, rd, hart.get(rs1) + offset & isa.register_mask - 1)

    yield form("auipc {rd}, {imm}", lambda hart, rd, upper: hart.set(rd, hart.pc + signed(upper << 12, 4)))
    yield form("jal <{rd}, >{target}", jal, Kind.BRANCH)
    yield form("jalr <{rd}, >{imm}({rs1})", jalr, Kind.BRANCH)
    yield form("jalr <{rd}, >{rs1}", lambda hart, rd, rs1: jalr(hart, rd, 0, rs1), Kind.BRANCH)
    yield form("jr {imm}({rs1})", lambda hart, offset, rs1: jalr(hart, 0, offset, rs1), Kind.BRANCH)
    yield form("jr {rs1}", lambda hart, rs1: jalr(hart, 0, 0, rs1), Kind.BRANCH)
    yield form("ret", lambda hart: jalr(hart, 0, 0, RA), Kind.BRANCH)
    # Masking interrupts orders nothing.
    for name in ("csrrc", "csrrci"):
        yield form(name + " {rd}, {csr}, {imm}", lambda hart, rd, *_: hart.set(rd, 0))
    yield form("csrs {csr}, {rs1}", do_nothing)


SHIFTS = {"sll": bits.shift_left, "srl": bits.shift_right, "sra": bits.shift_right_signed}
CONFINED: tuple[Row, ...] = (
    *(Arithmetic(name, shift, name + "i") for name, shift in SHIFTS.items()),
    *(Arithmetic(name + "w", shift, name + "iw", size=4) for name, shift in SHIFTS.items()),
    Arithmetic("slt", lambda a, b, size: signed(a, size) < signed(b, size), "slti"),
    Arithmetic("sltu", lambda a, b, size: a < b, "sltiu"),
    Arithmetic("mul", bits.multiply, in_base=False),
    Arithmetic("mulw", bits.multiply, size=4, in_base=False),
    Arithmetic("div", divide, in_base=False),
    Arithmetic("andn", bits.bit_clear, in_base=False),
    Forms(computations),
    Forms(branches),
)
UNCONFINED: tuple[Row, ...] = (
    Forms(linkage),
    # Some versions of objdump leave out the i: `add a0,a0,1`.
    *(replace(row, with_immediate=row.name) for row in PLAIN + CONFINED if isinstance(row, Arithmetic)),
)
