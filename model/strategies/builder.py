"""Turns dice into instructions whose addresses stay inside the memory block.

Any register may take any role. The builder only tracks which registers still hold their start value,
so that it can tell `states.py` which must start as pointers and which meet which bytes of memory.
"""

from collections.abc import Sequence
from hashlib import shake_128
from itertools import cycle
from typing import NamedTuple, TypeVar

from model.isa.operands import READS, Operand, Role
from model.isa.program import Instruction
from model.isa.rows import Isa, Kind, Variant

T = TypeVar("T")
ALIASINGS = ("same register twice", "base as data", "edge register", "earlier register")
REGISTER_WAYS = (*["fresh"] * 6, *ALIASINGS, *["same register twice"] * 2, *["edge register"] * 3, "any")
ATTEMPTS = 4


class Dice:
    """A few bytes that Hypothesis drew, stretched into many choices. Zeros always pick the first option."""

    def __init__(self, data: bytes = b"\0") -> None:
        self._bytes = cycle(shake_128(data).digest(96) if any(data) else b"\0")

    def pick(self, options: Sequence[T]) -> T:
        roll = next(self._bytes)
        if len(options) > 32:
            roll = roll << 8 | next(self._bytes)
        return options[roll % len(options)]

    def one_in(self, times: int) -> bool:
        return self.pick(range(times)) == times - 1


class Cell(NamedTuple):
    """The bytes that one instruction touches."""

    pointer: int
    offset: int
    size: int


class Tie(NamedTuple):
    """A register whose start value meets a cell."""

    register: int
    cell: Cell
    compares: bool


class OutOfRegisters(Exception):
    pass


class Builder:
    def __init__(self, isa: Isa, favoured_aliasing: str | None = None) -> None:
        self.isa = isa
        self.instructions: list[Instruction] = []
        self.biases: dict[int, int] = {}
        """For each register that starts as a pointer: what an offset must add to reach its target."""
        self.cells: list[Cell] = []
        self.ties: dict[int, Tie] = {}
        self.aliasings: list[str] = []
        self.kept: set[int] = set()
        """Registers that must not be written for now."""
        self._ways = (*REGISTER_WAYS, *[favoured_aliasing] * 4) if favoured_aliasing else REGISTER_WAYS
        self._written: set[int] = set()
        self._mentioned: set[int] = set()
        self._unknown: set[int] = set()

    def add(
        self,
        variant: Variant,
        dice: Dice,
        at: Cell | None = None,
        apart: Cell | None = None,
        keeps_base: bool = False,
        in_loop: bool = False,
    ) -> Instruction:
        """Append the variant. `at` repeats an earlier address; `apart` asks for another pointer.

        In a loop nothing that was read is overwritten, so that each time round is like the first.
        """
        for attempt in (*[dice] * ATTEMPTS, Dice()):
            instruction, ways = self._attempt(variant, attempt, at, apart, in_loop)
            reads = instruction.registers(*READS)
            kept = self.kept | (reads if in_loop else instruction.registers(Role.BASE) if keeps_base else set())
            if not (instruction.restriction or instruction.written & kept or reads & self._unknown):
                self.aliasings += ways
                self.kept = kept
                return self.append(instruction)
        raise OutOfRegisters

    def add_aliased(self, variant: Variant, with_base: bool) -> None:
        """Append the variant with one register, or its base, for all its data, if it allows that."""
        plain, _ = self._attempt(variant, Dice(), None, None, False)
        data = [place for place, o in enumerate(variant.operands) if o.is_register and o.role is not Role.BASE]
        shared, aliased = plain.value(Role.BASE) if with_base else plain.values[data[0]], plain
        for place in data:
            aliased = aliased.replacing(place, shared or 0)
        self.append(plain if aliased.restriction else aliased)

    def add_restricted(self, variant: Variant, dice: Dice) -> None:
        """Append the variant with operands that it forbids, if it has any."""
        plain, _ = self._attempt(variant, Dice(), None, None, False)
        changed = (
            plain.replacing(place, other)
            for place, operand in enumerate(variant.operands)
            for other in sorted({*plain.registers(), plain.values[place] + 1, *self.isa.edge_registers})
            if operand.is_register and operand.role is not Role.BASE and other in operand.domain
            if not operand.pair or other + 1 in operand.domain
        )
        self.append(dice.pick([each for each in changed if each.restriction] or [plain]))

    def append(self, instruction: Instruction) -> Instruction:
        base, variant = instruction.value(Role.BASE), instruction.variant
        if base is not None and base != self.isa.zero:
            offset = instruction.value(Role.OFFSET) or 0
            self.cells.append(Cell(base, offset - self.biases.setdefault(base, offset), variant.size))
            self._tie(instruction, self.cells[-1])
        self._mentioned |= instruction.registers()
        self._written |= instruction.written
        # The code of a failed store-conditional is not fixed, so nothing but a retry may depend on it.
        self._unknown = self._unknown - instruction.written | instruction.registers(Role.STATUS) - {self.isa.zero}
        self.instructions.append(instruction)
        return instruction

    def _tie(self, instruction: Instruction, cell: Cell) -> None:
        size, compares = instruction.variant.element_size, instruction.variant.kind is Kind.COMPARE_AND_SWAP
        for operand, first in instruction.operands(Role.EXCHANGED, Role.SOURCE):
            for second in range(1 + operand.pair):
                part = Cell(cell.pointer, cell.offset + size * (operand.half + second), size)
                if first + second not in self._written:
                    tie = Tie(first + second, part, compares and operand.role is Role.EXCHANGED)
                    self.ties.setdefault(tie.register, tie)

    def _attempt(
        self, variant: Variant, dice: Dice, at: Cell | None, apart: Cell | None, in_loop: bool
    ) -> tuple[Instruction, list[str]]:
        base, offset = self._address(variant, dice, at, apart, in_loop) if variant.access else (None, 0)
        taken = [] if base is None else [base]
        values, ways = [], []
        for operand in variant.operands:
            if operand.role is Role.BASE:
                value = taken[0]
            elif operand.role is Role.OFFSET:
                value = offset
            elif operand.is_register:
                value, way = self._register(operand, dice, taken)
                taken += [value, value + 1] if operand.pair else [value]
                ways.append(way)
            elif operand.name == "cond" and (in_loop or not dice.one_in(4)):
                value = operand.default
            else:
                value = dice.pick(operand.domain.values)
            values.append(value)
        return Instruction(variant, tuple(values)), ways

    def _address(
        self, variant: Variant, dice: Dice, at: Cell | None, apart: Cell | None, in_loop: bool
    ) -> tuple[int, int]:
        """A base register and an offset. A loop has none, since its other half might not take one."""
        domains = {operand.role: operand.domain for operand in variant.operands}
        offsets = None if in_loop else domains.get(Role.OFFSET)
        steps = (at.offset,) if at else (0, variant.size, -variant.size)
        reusable = [
            (pointer, bias + step)
            for pointer, bias in self.biases.items()
            for step in steps
            if pointer not in self._written and (pointer == at.pointer if at else not apart or pointer != apart.pointer)
            if (bias + step in offsets if offsets else bias + step == 0)
        ]
        unused = [r for r in domains[Role.BASE].values if r not in self._written and r not in self.biases]
        unused = [register for register in unused if register != self.isa.zero]
        if reusable and (at or not unused or not dice.one_in(2)):
            return dice.pick(reusable)
        untouched = [r for r in self.isa.usual_registers if r in unused and r not in self._mentioned][:1]
        edges = [register for register in self.isa.edge_registers if register in unused]
        if not unused:
            raise OutOfRegisters
        base = dice.pick(dice.pick((untouched, untouched, edges, unused)) or unused)
        return base, dice.pick(offsets.values) if offsets else 0

    def _register(self, operand: Operand, dice: Dice, taken: list[int]) -> tuple[int, str]:
        way = dice.pick(self._ways)
        options: Sequence[int] = {
            "same register twice": taken,
            "base as data": taken[:1],
            "edge register": self.isa.edge_registers,
            "earlier register": sorted(self._mentioned),
            "any": operand.domain.values,
        }.get(way, ())
        if options:
            register = dice.pick(options) & ~int(operand.pair)
            if register in operand.domain:
                return register, way
        busy = {*taken, *self.kept, *self._unknown, *(set(self.biases) - self._written)}
        for avoided in (busy | self._mentioned, busy):
            for register in self.isa.usual_registers:
                if register not in avoided and not (operand.pair and (register % 2 or register + 1 in avoided)):
                    return register, "fresh"
        raise OutOfRegisters


def simplest(isa: Isa, variant: Variant) -> Instruction:
    """The variant with the operands that a person would write first."""
    return Builder(isa).add(variant, Dice())
