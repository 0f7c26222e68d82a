"""The plain RISC-V instructions that stand between the atomic ones."""

import operator
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

from model.bits import Combine, add, bit_and, bit_or, bit_xor, mask, signed, subtract
from model.isa.hart import RELAXED, Access, Hart
from model.isa.operands import TARGET, Numbers, Operand, Role
from model.isa.riscv.operands import ADDRESS, RD, RS1, RS2
from model.isa.riscv.rules import may_be_misaligned
from model.isa.rows import Isa, Kind, Row, Variant

OFFSET = Operand("offset", Role.OFFSET, Numbers(-2048, 2047))
IMMEDIATE = Operand("imm", Role.OPTION, Numbers(-2048, 2047))


@dataclass(frozen=True)
class Load:
    name: str
    size: int
    extends_sign: bool = True

    def variants(self, isa: Isa) -> Iterator[Variant]:
        if self.size < isa.register_size + self.extends_sign:
            access = Access(self.size, RELAXED, may_be_misaligned, atomic=False)
            syntax, execute = self.name + " {rd}, <{offset}>({rs1})", partial(self.execute, access)
            yield Variant(syntax, (RD, OFFSET, ADDRESS), execute, Kind.LOAD, "load", access)

    def execute(self, access: Access, hart: Hart, rd: int, offset: int, rs1: int) -> None:
        value = hart.load(hart.get(rs1) + offset, access)
        hart.set(rd, signed(value, self.size) if self.extends_sign else value)


@dataclass(frozen=True)
class Store:
    name: str
    size: int

    def variants(self, isa: Isa) -> Iterator[Variant]:
        if self.size <= isa.register_size:
            access = Access(self.size, RELAXED, may_be_misaligned, atomic=False)
            syntax, execute = self.name + " {rs2}, <{offset}>({rs1})", partial(self.execute, access)
            yield Variant(syntax, (RS2, OFFSET, ADDRESS), execute, Kind.STORE, "store", access)

    def execute(self, access: Access, hart: Hart, rs2: int, offset: int, rs1: int) -> None:
        hart.store(hart.get(rs1) + offset, access, hart.get(rs2))


@dataclass(frozen=True)
class Arithmetic:
    name: str
    combine: Combine
    with_immediate: str | None = None
    size: int | None = None
    """Of a form that works on words, on RV64 only."""
    in_base: bool = True
    """Whether it is in the base instruction set, as all of a constrained LR/SC loop must be."""

    def variants(self, isa: Isa) -> Iterator[Variant]:
        size = self.size or isa.register_size

        def on_immediate(hart: Hart, rd: int, rs1: int, value: int) -> None:
            hart.set(rd, signed(self.combine(hart.get(rs1) & mask(size), value & mask(size), size), size))

        def on_registers(hart: Hart, rd: int, rs1: int, rs2: int) -> None:
            on_immediate(hart, rd, rs1, hart.get(rs2))

        if self.size != isa.register_size:
            syntax = self.name + " {rd}, {rs1}, {rs2}"
            yield Variant(syntax, (RD, RS1, RS2), on_registers, Kind.ARITHMETIC, voids_progress=not self.in_base)
            if self.with_immediate:
                syntax = self.with_immediate + " {rd}, {rs1}, {imm}"
                yield Variant(syntax, (RD, RS1, IMMEDIATE), on_immediate, Kind.ARITHMETIC)


class Moves:
    def variants(self, isa: Isa) -> Iterator[Variant]:
        any_value = Operand("imm", Role.OPTION, Numbers(-(isa.register_mask + 1) // 2, isa.register_mask))
        yield Variant("li {rd}, {imm}", (RD, any_value), lambda hart, rd, n: hart.set(rd, n), Kind.ARITHMETIC)
        yield Variant("mv {rd}, {rs1}", (RD, RS1), lambda h, rd, rs1: h.set(rd, h.get(rs1)), Kind.ARITHMETIC)
        yield Variant("nop", (), lambda hart: None, Kind.ARITHMETIC, drawn=False)


@dataclass(frozen=True)
class Branch:
    name: str
    holds: Callable[[int, int], bool]

    def variants(self, isa: Isa) -> Iterator[Variant]:
        def on_registers(hart: Hart, rs1: int, rs2: int, target: int) -> None:
            hart.branch(self.holds(hart.get(rs1), hart.get(rs2)), target)

        def on_zero(hart: Hart, rs1: int, target: int) -> None:
            on_registers(hart, rs1, 0, target)

        yield Variant(self.name + " {rs1}, {rs2}, {target}", (RS1, RS2, TARGET), on_registers, Kind.BRANCH)
        yield Variant(self.name + "z {rs1}, {target}", (RS1, TARGET), on_zero, Kind.BRANCH)


class Jump:
    def variants(self, isa: Isa) -> Iterator[Variant]:
        yield Variant("j {target}", (TARGET,), lambda hart, target: hart.branch(True, target), Kind.BRANCH)


PLAIN: tuple[Row, ...] = (
    *(Load("lb", 1), Load("lh", 2), Load("lw", 4), Load("ld", 8)),
    *(Load("lbu", 1, False), Load("lhu", 2, False), Load("lwu", 4, False)),
    *(Store("sb", 1), Store("sh", 2), Store("sw", 4), Store("sd", 8)),
    Moves(),
    Arithmetic("add", add, "addi"),
    Arithmetic("sub", subtract),
    Arithmetic("and", bit_and, "andi"),
    Arithmetic("or", bit_or, "ori"),
    Arithmetic("xor", bit_xor, "xori"),
    Arithmetic("addw", add, "addiw", size=4),
    Arithmetic("subw", subtract, size=4),
    Branch("beq", operator.eq),
    Branch("bne", operator.ne),
    Jump(),
)
