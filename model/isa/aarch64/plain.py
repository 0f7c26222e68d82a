"""The plain AArch64 instructions that stand between the atomic ones."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

from model.bits import Combine, add, bit_and, bit_clear, bit_or, bit_xor, mask, subtract
from model.isa.aarch64.operands import FLAGS, W_OR_SP, X_OR_SP, W, X
from model.isa.aarch64.transfers import SIGNED_TO_W, SIGNED_TO_X, Addressing, Load, Store
from model.isa.arm_common import CONDITIONS, add_with_carry, condition_holds
from model.isa.hart import Hart
from model.isa.operands import TARGET, Numbers, Operand, Role
from model.isa.rows import Isa, Kind, Row, Variant

IMMEDIATE = Operand("imm", Role.OPTION, Numbers(0, 4095))


def registers(size: int, with_sp: bool = False) -> tuple[Operand, Operand, Operand]:
    """Rd, Rn and Rm."""
    names = ((W, W_OR_SP), (X, X_OR_SP))[size == 8][with_sp]
    n = Operand("n", Role.SOURCE, names)
    return Operand("d", Role.RESULT, names), n, replace(n, name="m")


@dataclass(frozen=True)
class Arithmetic:
    name: str
    combine: Combine
    takes_immediate: bool = False

    def on_immediate(self, size: int, hart: Hart, d: int, n: int, value: int) -> None:
        hart.set(d, self.combine(hart.get(n), value, size) & mask(size))

    def on_registers(self, size: int, hart: Hart, d: int, n: int, m: int) -> None:
        self.on_immediate(size, hart, d, n, hart.get(m))

    def variants(self, isa: Isa) -> Iterator[Variant]:
        for size in (8, 4):
            execute = partial(self.on_registers, size)
            yield Variant(self.name + " {d}, {n}, {m}", registers(size), execute, Kind.ARITHMETIC)
            if self.takes_immediate:
                operands, execute = (*registers(size, True)[:2], IMMEDIATE), partial(self.on_immediate, size)
                yield Variant(self.name + " {d}, {n}, #{imm}", operands, execute, Kind.ARITHMETIC)


class Moves:
    def constant(self, size: int, hart: Hart, d: int, value: int) -> None:
        hart.set(d, value & mask(size))

    def copy(self, size: int, hart: Hart, d: int, n: int) -> None:
        self.constant(size, hart, d, hart.get(n))

    def variants(self, isa: Isa) -> Iterator[Variant]:
        constant = Operand("imm", Role.OPTION, Numbers(-0x10000, 0xFFFF))
        for size in (8, 4):
            operands = (registers(size)[0], constant)
            yield Variant("mov {d}, #{imm}", operands, partial(self.constant, size), Kind.ARITHMETIC)
            for with_sp in (False, True):
                yield Variant("mov {d}, {n}", registers(size, with_sp)[:2], partial(self.copy, size), Kind.ARITHMETIC)
        yield Variant("nop", (), lambda hart: None, Kind.ARITHMETIC, drawn=False)


class Compare:
    def on_immediate(self, size: int, hart: Hart, n: int, value: int) -> None:
        hart.set(FLAGS, add_with_carry(hart.get(n), ~value, 1, size)[1])

    def on_registers(self, size: int, hart: Hart, n: int, m: int) -> None:
        self.on_immediate(size, hart, n, hart.get(m))

    def variants(self, isa: Isa) -> Iterator[Variant]:
        for size in (8, 4):
            yield Variant("cmp {n}, {m}", registers(size)[1:], partial(self.on_registers, size), Kind.ARITHMETIC)
            operands = (registers(size, True)[1], IMMEDIATE)
            yield Variant("cmp {n}, #{imm}", operands, partial(self.on_immediate, size), Kind.ARITHMETIC)


class Branches:
    def on_zero(self, size: int, if_zero: bool, hart: Hart, n: int, target: int) -> None:
        hart.branch((hart.get(n) & mask(size) == 0) == if_zero, target)

    def on_flags(self, hart: Hart, condition: int, target: int) -> None:
        hart.branch(condition_holds(condition, hart.get(FLAGS)), target)

    def variants(self, isa: Isa) -> Iterator[Variant]:
        yield Variant("b {target}", (TARGET,), lambda hart, target: hart.branch(True, target), Kind.BRANCH)
        yield Variant(
            "b<.>{cond} {target}", (Operand("cond", Role.OPTION, CONDITIONS), TARGET), self.on_flags, Kind.BRANCH
        )
        for size in (8, 4):
            for name, if_zero in (("cbz", True), ("cbnz", False)):
                execute = partial(self.on_zero, size, if_zero)
                yield Variant(name + " {n}, {target}", (registers(size)[1], TARGET), execute, Kind.BRANCH)


PLAIN: tuple[Row, ...] = (
    Load("ldr", addressing=Addressing.SCALED),
    Load("ldur", addressing=Addressing.UNSCALED),
    Load("ldrs", addressing=Addressing.SCALED, sizes=SIGNED_TO_W, extends_to=4),
    Load("ldrs", addressing=Addressing.SCALED, sizes=SIGNED_TO_X, extends_to=8),
    Store("str", addressing=Addressing.SCALED),
    Store("stur", addressing=Addressing.UNSCALED),
    Moves(),
    Arithmetic("add", add, takes_immediate=True),
    Arithmetic("sub", subtract, takes_immediate=True),
    Arithmetic("and", bit_and),
    Arithmetic("orr", bit_or),
    Arithmetic("eor", bit_xor),
    Arithmetic("bic", bit_clear),
    Compare(),
    Branches(),
)
