"""The plain 32-bit Arm instructions that stand between the atomic ones."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

from model.bits import Combine, add, bit_and, bit_clear, bit_or, bit_xor, signed, subtract
from model.isa.arm.operands import BASE, CONDITION, FLAGS, R_BUT_SP, R, conditional, is_thumb
from model.isa.arm_common import NZCV, add_with_carry, condition_holds, may_be_misaligned
from model.isa.hart import RELAXED, Access, Hart
from model.isa.operands import TARGET, Numbers, Operand, Role
from model.isa.rows import Isa, Kind, Row, Variant

IMMEDIATE = Operand("imm", Role.OPTION, Numbers(0, 255))
OFFSET = Operand("offset", Role.OFFSET, Numbers(-255, 255))


class Plain:
    def forms(self, d: Operand, n: Operand, m: Operand) -> Iterator[Variant]:
        """Given operands for a result and two sources."""
        raise NotImplementedError

    def variants(self, isa: Isa) -> Iterator[Variant]:
        d = Operand("d", Role.RESULT, R_BUT_SP if is_thumb(isa) else R)
        forms = self.forms(d, replace(d, name="a", role=Role.SOURCE), replace(d, name="m", role=Role.SOURCE))
        return forms if is_thumb(isa) else map(conditional, forms)


@dataclass(frozen=True)
class Load(Plain):
    name: str
    size: int
    extends_sign: bool = False

    def execute(self, access: Access, hart: Hart, d: int, n: int, offset: int) -> None:
        value = hart.load(hart.get(n) + offset, access)
        hart.set(d, signed(value, self.size) if self.extends_sign else value)

    def forms(self, d: Operand, n: Operand, m: Operand) -> Iterator[Variant]:
        access = Access(self.size, RELAXED, may_be_misaligned, atomic=False)
        syntax = self.name + " {d}, [{n}<, #{offset}>]"
        yield Variant(syntax, (d, BASE, OFFSET), partial(self.execute, access), Kind.LOAD, "load", access)


@dataclass(frozen=True)
class Store(Plain):
    name: str
    size: int

    def execute(self, access: Access, hart: Hart, m: int, n: int, offset: int) -> None:
        hart.store(hart.get(n) + offset, access, hart.get(m))

    def forms(self, d: Operand, n: Operand, m: Operand) -> Iterator[Variant]:
        access = Access(self.size, RELAXED, may_be_misaligned, atomic=False)
        syntax = self.name + " {m}, [{n}<, #{offset}>]"
        yield Variant(syntax, (m, BASE, OFFSET), partial(self.execute, access), Kind.STORE, "store", access)


@dataclass(frozen=True)
class Arithmetic(Plain):
    name: str
    combine: Combine

    def on_immediate(self, hart: Hart, d: int, n: int, value: int) -> None:
        hart.set(d, self.combine(hart.get(n), value, 4))

    def on_registers(self, hart: Hart, d: int, n: int, m: int) -> None:
        self.on_immediate(hart, d, n, hart.get(m))

    def forms(self, d: Operand, n: Operand, m: Operand) -> Iterator[Variant]:
        yield Variant(self.name + " {d}, {a}, {m}", (d, n, m), self.on_registers, Kind.ARITHMETIC)
        yield Variant(self.name + " {d}, {a}, #{imm}", (d, n, IMMEDIATE), self.on_immediate, Kind.ARITHMETIC)


class Moves(Plain):
    def forms(self, d: Operand, n: Operand, m: Operand) -> Iterator[Variant]:
        yield Variant("mov {d}, {m}", (d, m), lambda hart, d, m: hart.set(d, hart.get(m)), Kind.ARITHMETIC)
        yield Variant("mov {d}, #{imm}", (d, IMMEDIATE), lambda hart, d, n: hart.set(d, n), Kind.ARITHMETIC)


class Compare(Plain):
    def on_immediate(self, hart: Hart, n: int, value: int) -> None:
        hart.set(FLAGS, hart.get(FLAGS) & ~NZCV | add_with_carry(hart.get(n), ~value, 1, 4)[1])

    def on_registers(self, hart: Hart, n: int, m: int) -> None:
        self.on_immediate(hart, n, hart.get(m))

    def forms(self, d: Operand, n: Operand, m: Operand) -> Iterator[Variant]:
        yield Variant("cmp {a}, {m}", (n, m), self.on_registers, Kind.ARITHMETIC)
        yield Variant("cmp {a}, #{imm}", (n, IMMEDIATE), self.on_immediate, Kind.ARITHMETIC)


class Control:
    def branch(self, hart: Hart, condition: int, target: int) -> None:
        hart.branch(condition_holds(condition, hart.get(FLAGS)), target)

    def variants(self, isa: Isa) -> Iterator[Variant]:
        yield Variant("b<{cond}> {target}", (CONDITION, TARGET), self.branch, Kind.BRANCH)
        yield Variant("nop", (), lambda hart: None, Kind.ARITHMETIC, drawn=False)


PLAIN: tuple[Row, ...] = (
    *(Load("ldr", 4), Load("ldrb", 1), Load("ldrh", 2), Load("ldrsb", 1, True), Load("ldrsh", 2, True)),
    *(Store("str", 4), Store("strb", 1), Store("strh", 2)),
    Moves(),
    Arithmetic("add", add),
    Arithmetic("sub", subtract),
    Arithmetic("and", bit_and),
    Arithmetic("orr", bit_or),
    Arithmetic("eor", bit_xor),
    Arithmetic("bic", bit_clear),
    Compare(),
    Control(),
)
