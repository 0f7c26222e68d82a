"""The shape of 32-bit Arm's exclusive and ordered rows, in A32 and in Thumb."""

from collections.abc import Callable, Iterator
from dataclasses import KW_ONLY, dataclass
from functools import cached_property, lru_cache, partial

from model.isa import index
from model.isa.arm.operands import BASE, LR, SP, UNPREDICTABLE, R, conditional, is_thumb
from model.isa.arm_common import must_be_aligned, suffix_of
from model.isa.freedoms import ARM
from model.isa.hart import Access, Hart, Order, Unconstrained
from model.isa.operands import Numbers, Operand, Role
from model.isa.rows import Feature, Isa, Kind, Restriction, Variant

ARMV7 = Feature("Armv7", f"{ARM}, T32 and A32 base instructions", ".arch armv8-a")
ARMV8 = Feature("Armv8", f"{ARM}, T32 and A32 base instructions", ".arch armv8-a")

LETTERS = {4: "", 1: "b", 2: "h", 8: "d"}
A32_SIZE = {4: 0b00, 8: 0b01, 1: 0b10, 2: 0b11}
THUMB_SIZE = {1: 0b00, 2: 0b01, 4: 0b10, 8: 0b11}
Fields = tuple[int | None, tuple[int, ...], int, int]
"""The status register, the data registers, the base and the offset."""
Split = Callable[[tuple[int, ...]], Fields]


def _runs_from_armv8_on(hart: Hart, run: Callable[[], None]) -> None:
    if index.ARMV8 not in hart.traits:
        raise Unconstrained(UNPREDICTABLE.why)
    run()


SP_IN_THUMB = UNPREDICTABLE._replace(constrained=_runs_from_armv8_on)


@dataclass(frozen=True)
class Transfer:
    """An exclusive or an ordered load or store."""

    name: str
    kind: Kind
    order: Order
    feature: Feature
    _: KW_ONLY
    a32: int
    thumb: int
    """With the first halfword on top."""
    thumb_word: int | None = None
    """LDREX and STREX of a word have an encoding of their own in Thumb, with an offset."""

    @cached_property
    def loads(self) -> bool:
        return self.kind in (Kind.LOAD_RESERVED, Kind.LOAD)

    def variants(self, isa: Isa) -> Iterator[Variant]:
        is_exclusive = self.kind in (Kind.LOAD_RESERVED, Kind.STORE_CONDITIONAL)
        for size in (4, 1, 2, 8) if is_exclusive else (4, 1, 2):
            access = Access(size, self.order, must_be_aligned)
            operands, opcode = self._thumb(size) if is_thumb(isa) else self._a32(size)
            before_base = operands[: operands.index(BASE)]
            registers = ["{t}<, {t+1}>" if each.pair else f"{{{each.name}}}" for each in before_base]
            offset = "#{offset}" if operands[-1].role is Role.OFFSET else "#0"
            variant = Variant(
                f"{self.name}{LETTERS[size]} {', '.join(registers)}, [{{n}}<, {offset}>]",
                operands,
                partial(self.execute, access, lru_cache(maxsize=16)(partial(_split, operands))),
                self.kind,
                self.name,
                access,
                self.feature,
                opcode,
                suffix_of(isa),
                partial(self.restriction, is_thumb(isa), operands),
            )
            yield variant if is_thumb(isa) else conditional(variant)

    def execute(self, access: Access, split: Split, hart: Hart, *values: int) -> None:
        status, data, n, offset = split(values)
        address = hart.get(n) + offset
        if self.loads:
            value = hart.load(address, access) if self.kind is Kind.LOAD else hart.load_reserved(address, access)
            for half, register in enumerate(data):
                hart.set(register, value >> 32 * half)
            return
        value = hart.get(data[0]) if len(data) == 1 else hart.get(data[0]) | hart.get(data[1]) << 32
        if status is None:
            hart.store(address, access, value)
        else:
            hart.set(status, hart.store_conditional(address, access, value))

    def restriction(self, thumb: bool, operands: tuple[Operand, ...], *values: int) -> Restriction | None:
        status, data, n, _ = _split(operands, values)
        bad_pair = len(data) == 2 and (self.loads and data[0] == data[1] if thumb else data[0] % 2 or data[0] == LR)
        if bad_pair or status in (n, *data):
            return UNPREDICTABLE
        return SP_IN_THUMB if thumb and SP in (status, *data) else None

    def _a32(self, size: int) -> tuple[tuple[Operand, ...], int]:
        t = Operand(
            "t", Role.RESULT if self.loads else Role.SOURCE, R, "15:12" if self.loads else "3:0", pair=size == 8
        )
        return (*self._status("15:12"), t, BASE), self.a32 | A32_SIZE[size] << 21

    def _thumb(self, size: int) -> tuple[tuple[Operand, ...], int]:
        role = Role.RESULT if self.loads else Role.SOURCE
        t, opcode = Operand("t", role, R, "15:12"), self.thumb | THUMB_SIZE[size] << 4
        if size == 4 and self.thumb_word:
            offset = Operand("offset", Role.OFFSET, Numbers(0, 1020, 4), "7:0")
            return (*self._status("11:8"), t, BASE, offset), self.thumb_word
        if size == 8:
            return (*self._status("3:0"), t, Operand("t2", role, R, "11:8", half=1), BASE), opcode & ~0xF00
        return (*self._status("3:0"), t, BASE), opcode

    def _status(self, bits: str) -> tuple[Operand, ...]:
        return (Operand("d", Role.STATUS, R, bits),) if self.kind is Kind.STORE_CONDITIONAL else ()


def _split(operands: tuple[Operand, ...], values: tuple[int, ...]) -> Fields:
    status, values = (values[0], values[1:]) if operands[0].role is Role.STATUS else (None, values)
    offset, values = (values[-1], values[:-1]) if operands[-1].role is Role.OFFSET else (0, values)
    data = (values[0], values[0] + 1) if operands[-2].pair else values[:-1]
    return status, data, values[-1], offset
