"""The shape of AArch64's ordered loads and stores."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from enum import Enum
from functools import partial
from typing import ClassVar

from model.bits import mask, signed
from model.isa.aarch64 import rules, unpredictable
from model.isa.aarch64.atomics import AT_BASE, SIZES, Size, fields, get_pair, set_pair
from model.isa.aarch64.operands import BASE, base_address, data
from model.isa.freedoms import ARM
from model.isa.hart import Access, Hart, Order
from model.isa.operands import Numbers, Operand, Role
from model.isa.rows import Feature, Isa, Kind, Restriction, Variant

LRCPC = Feature("LRCPC", f"{ARM}, FEAT_LRCPC", ".arch armv8.3-a")
LRCPC2 = Feature("LRCPC2", f"{ARM}, FEAT_LRCPC2", ".arch armv8.4-a")
LRCPC3 = Feature("LRCPC3", f"{ARM}, FEAT_LRCPC3", ".arch armv8.4-a+rcpc3")


class Addressing(Enum):
    BASE = AT_BASE
    UNSCALED = "[{n}<, #{offset}>]"
    PRE_DECREMENT = "[{n}, #{offset}]!"
    POST_INCREMENT = "[{n}], #{step}"

    def operands(self, size: int) -> tuple[Operand, ...]:
        return {
            self.BASE: (),
            self.UNSCALED: (Operand("offset", Role.OFFSET, Numbers(-256, 255), "20:12"),),
            self.PRE_DECREMENT: (Operand("offset", Role.OFFSET, Numbers(-size, -size)),),
            self.POST_INCREMENT: (Operand("step", Role.OPTION, Numbers(size, size)),),
        }[self]


WRITE_BACK_SUFFIXES = {Addressing.PRE_DECREMENT: ".pre", Addressing.POST_INCREMENT: ".post"}


@dataclass(frozen=True)
class Transfer:
    name: str
    order: Order
    opcode: int
    feature: Feature
    addressing: Addressing = Addressing.BASE
    sizes: tuple[Size, ...] = SIZES
    pair: bool = False
    extends_to: int | None = None
    """The register size of a load that extends the sign."""

    kind: ClassVar[Kind]
    role: ClassVar[Role]

    def move(self, hart: Hart, address: int, access: Access, *registers: int) -> None:
        raise NotImplementedError

    def execute(self, access: Access, hart: Hart, *values: int) -> None:
        registers, (n, *immediate) = values[: 1 + self.pair], values[1 + self.pair :]
        base, step = base_address(hart, n), sum(immediate)
        self.move(hart, base if self.addressing is Addressing.POST_INCREMENT else base + step, access, *registers)
        if self.addressing in WRITE_BACK_SUFFIXES:
            hart.set(n, base + step)

    def restriction(self, size: int, *values: int) -> Restriction | None:
        registers, (n, *immediate) = values[: 1 + self.pair], values[1 + self.pair :]
        if self.addressing in WRITE_BACK_SUFFIXES and n in registers:
            if self.kind is Kind.LOAD:
                return unpredictable.unknown_base(n)
            return unpredictable.unknown_data(
                n, sum(immediate) if self.addressing is Addressing.PRE_DECREMENT else 0, size
            )
        if self.kind is Kind.LOAD and self.pair and registers[0] == registers[1]:
            return unpredictable.unknown_result(registers[0])
        return None

    def variants(self, isa: Isa) -> Iterator[Variant]:
        names = ("t", "t2")[: 1 + self.pair]
        ordered = rules.ordered_pair_alignment if self.pair else rules.ordered_alignment
        for size in self.sizes:
            access = Access(size.bytes << self.pair, self.order, ordered)
            registers = [data(name, self.role, self.extends_to or size.bytes) for name in names]
            registers[1:] = [replace(second, bits="20:16") for second in registers[1:]]
            yield Variant(
                f"{self.name}{size.letter} {fields(names)}, {self.addressing.value}",
                (*registers, BASE, *self.addressing.operands(access.size)),
                partial(self.execute, access),
                self.kind,
                self.name,
                access,
                self.feature,
                self.opcode | size.bits,
                size.suffix + WRITE_BACK_SUFFIXES.get(self.addressing, ""),
                partial(self.restriction, access.size),
                writes_back=self.addressing in WRITE_BACK_SUFFIXES,
            )


class Load(Transfer):
    kind, role = Kind.LOAD, Role.RESULT

    def move(self, hart: Hart, address: int, access: Access, *registers: int) -> None:
        value = hart.load(address, access)
        if self.pair:
            set_pair(hart, registers[0], registers[1], access, value)
        else:
            hart.set(registers[0], signed(value, access.size) & mask(self.extends_to or access.size))


class Store(Transfer):
    kind, role = Kind.STORE, Role.SOURCE

    def move(self, hart: Hart, address: int, access: Access, *registers: int) -> None:
        value = get_pair(hart, registers[0], registers[1], access) if self.pair else hart.get(registers[0])
        hart.store(address, access, value)


SIGNED_TO_W = (Size(1, "b", ".w"), Size(2, "h", ".w"))
SIGNED_TO_X = (Size(1, "b", ".x"), Size(2, "h", ".x"), Size(4, "w", ""))
