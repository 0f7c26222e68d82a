"""Gives instructions their operands, so that every address stays inside the memory block.

Any register may take any role. The builder only tracks which registers still hold their start value,
so that it can tell `states.py` which must start as pointers and which meet which bytes of memory.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from random import Random
from typing import Any, NamedTuple

from model.isa.operands import READS, Operand, Role
from model.isa.program import Instruction
from model.isa.rows import Isa, Kind, Variant
from model.strategies.values import one_in, pick

ALIASINGS = ("same register twice", "base as data", "edge register", "earlier register")
REGISTER_WAYS = (*["fresh"] * 6, *ALIASINGS, *["same register twice"] * 2, *["edge register"] * 3, "any")
"""How a register is picked. Repeats add weight."""
ATTEMPTS = 4


class _FirstOption(Random):
    """It makes the choices that shrinking ends in."""

    def choice(self, options: Any) -> Any:
        return options[0]

    def randrange(self, *_: Any) -> int:
        return 0


FIRST_OPTION = _FirstOption()


class Footprint(NamedTuple):
    """The bytes that one instruction touches, relative to where a pointer register aims."""

    pointer: int
    offset: int
    size: int


class DataRegister(NamedTuple):
    """A register whose start value is stored to some bytes, combined with them, or compared with them."""

    meets: Footprint
    compares: bool


@dataclass
class Layout:
    """What a program needs of its start states."""

    biases: dict[int, int] = field(default_factory=dict)
    """For each register that starts as a pointer: what an offset must add to reach its target."""
    footprints: list[Footprint] = field(default_factory=list)
    data: dict[int, DataRegister] = field(default_factory=dict)
    sources: set[int] = field(default_factory=set)
    """Every register whose start value is read."""
    in_focus: int = 0
    """How many of the footprints belong to the variant that the program was drawn for."""
    aliasings: list[str] = field(default_factory=list)


class OutOfRegisters(Exception):
    pass


class Builder:
    def __init__(self, isa: Isa, random: Random = FIRST_OPTION, favoured_aliasing: str | None = None) -> None:
        self.isa, self.random = isa, random
        self.instructions: list[Instruction] = []
        self.layout = Layout()
        self.kept: set[int] = set()
        """Registers that must not be written for now."""
        self._ways = (*REGISTER_WAYS, *[favoured_aliasing] * 4) if favoured_aliasing else REGISTER_WAYS
        self._written: set[int] = set()
        self._mentioned: set[int] = set()
        self._unknown: set[int] = set()

    def add(
        self,
        variant: Variant,
        at: Footprint | None = None,
        apart: Footprint | None = None,
        keeps_base: bool = False,
        in_loop: bool = False,
    ) -> Instruction:
        """Append the variant. `at` repeats an earlier address; `apart` asks for another pointer.

        In a loop nothing that was read is overwritten, so that each time round is like the first.
        """
        for attempt in (*[self.random] * ATTEMPTS, FIRST_OPTION):
            instruction, ways = self._attempt(variant, attempt, at, apart, in_loop)
            reads = instruction.registers(*READS)
            kept = self.kept | (reads if in_loop else instruction.registers(Role.BASE) if keeps_base else set())
            if not (instruction.restriction or instruction.written & kept or reads & self._unknown):
                self.layout.aliasings += ways
                self.kept = kept
                return self.append(instruction)
        raise OutOfRegisters

    def add_aliased(self, variant: Variant, with_base: bool) -> None:
        """Append the variant with one register, or its base, for all its data, if it allows that."""
        plain, _ = self._attempt(variant, FIRST_OPTION, None, None, False)
        data = [place for place, o in enumerate(variant.operands) if o.is_register and o.role is not Role.BASE]
        shared, aliased = plain.value(Role.BASE) if with_base else plain.values[data[0]], plain
        for place in data:
            aliased = aliased.replacing(place, shared or 0)
        self.append(plain if aliased.restriction else aliased)

    def add_with_zero(self, variant: Variant) -> None:
        """Append the variant once for each data operand that can be the zero register, results last."""
        zero = self.isa.zero
        for place, operand in sorted(enumerate(variant.operands), key=lambda each: each[1].role):
            if operand.is_register and operand.role is not Role.BASE and zero is not None and zero in operand.domain:
                plain, _ = self._attempt(variant, FIRST_OPTION, None, None, False)
                instruction = plain.replacing(place, zero)
                if not instruction.restriction:
                    self.append(instruction)

    def add_restricted(self, variant: Variant) -> None:
        """Append the variant with operands that it forbids, if it has any."""
        plain, _ = self._attempt(variant, FIRST_OPTION, None, None, False)
        changed = (
            plain.replacing(place, other)
            for place, operand in enumerate(variant.operands)
            for other in sorted({*plain.registers(), plain.values[place] + 1, *self.isa.edge_registers})
            if operand.is_register and operand.role is not Role.BASE and other in operand.domain
            if not operand.pair or other + 1 in operand.domain
        )
        self.append(self.random.choice([each for each in changed if each.restriction] or [plain]))

    def append(self, instruction: Instruction) -> Instruction:
        base, variant = instruction.value(Role.BASE), instruction.variant
        if base is not None and base != self.isa.zero:
            offset = instruction.value(Role.OFFSET) or 0
            footprint = Footprint(base, offset - self.layout.biases.setdefault(base, offset), variant.size)
            self.layout.footprints.append(footprint)
            self._note_data(instruction, footprint)
        self.layout.sources |= instruction.registers(*READS) - self._written
        self._mentioned |= instruction.registers()
        self._written |= instruction.written
        # The code of a failed store-conditional is not fixed, so nothing but a retry may depend on it.
        self._unknown = self._unknown - instruction.written | instruction.registers(Role.STATUS) - {self.isa.zero}
        self.instructions.append(instruction)
        return instruction

    def _note_data(self, instruction: Instruction, whole: Footprint) -> None:
        size, is_cas = instruction.variant.element_size, instruction.variant.kind is Kind.COMPARE_AND_SWAP
        for operand, first in instruction.operands(Role.EXCHANGED, Role.SOURCE):
            for second in (0, 1) if operand.pair else (0,):
                part = Footprint(whole.pointer, whole.offset + size * (operand.half + second), size)
                if first + second not in self._written:
                    data = DataRegister(part, compares=is_cas and operand.role is Role.EXCHANGED)
                    self.layout.data.setdefault(first + second, data)

    def _attempt(
        self, variant: Variant, random: Random, at: Footprint | None, apart: Footprint | None, in_loop: bool
    ) -> tuple[Instruction, list[str]]:
        base, offset = self._address(variant, random, at, apart, in_loop) if variant.access else (None, 0)
        taken = [] if base is None else [base]
        values, ways = [], []
        for operand in variant.operands:
            if operand.role is Role.BASE:
                value = taken[0]
            elif operand.role is Role.OFFSET:
                value = offset
            elif operand.is_register:
                value, way = self._register(operand, random, taken)
                taken += [value, value + 1] if operand.pair else [value]
                ways.append(way)
            elif operand.name == "cond" and (in_loop or not one_in(random, 4)):
                value = operand.default
            else:
                value = pick(random, operand.domain.values)
            values.append(value)
        return Instruction(variant, tuple(values)), ways

    def _address(
        self, variant: Variant, random: Random, at: Footprint | None, apart: Footprint | None, in_loop: bool
    ) -> tuple[int, int]:
        """A base register and an offset. A loop has none, since its other half might not take one."""
        domains = {operand.role: operand.domain for operand in variant.operands}
        offsets = None if in_loop else domains.get(Role.OFFSET)
        steps = (at.offset,) if at else (0, variant.size, -variant.size)
        reusable = [
            (pointer, bias + step)
            for pointer, bias in self.layout.biases.items()
            for step in steps
            if pointer not in self._written and (pointer == at.pointer if at else not apart or pointer != apart.pointer)
            if (bias + step in offsets if offsets else bias + step == 0)
        ]
        unused = [r for r in domains[Role.BASE].values if r not in self._written and r not in self.layout.biases]
        unused = [register for register in unused if register != self.isa.zero]
        if reusable and (at or not unused or not one_in(random, 2)):
            return pick(random, reusable)
        untouched = [r for r in self.isa.usual_registers if r in unused and r not in self._mentioned][:1]
        edges = [register for register in self.isa.edge_registers if register in unused]
        if not unused:
            raise OutOfRegisters
        base = pick(random, random.choice((untouched, untouched, edges, unused)) or unused)
        return base, random.choice(offsets.values) if offsets else 0

    def _register(self, operand: Operand, random: Random, taken: list[int]) -> tuple[int, str]:
        way = random.choice(self._ways)
        options: Sequence[int] = {
            "same register twice": taken,
            "base as data": taken[:1],
            "edge register": self.isa.edge_registers,
            "earlier register": sorted(self._mentioned),
            "any": operand.domain.values,
        }.get(way, ())
        if options:
            register = pick(random, options) & ~int(operand.pair)
            if register in operand.domain:
                return register, way
        busy = {*taken, *self.kept, *self._unknown, *(set(self.layout.biases) - self._written)}
        for avoided in (busy | self._mentioned, busy):
            for register in self.isa.usual_registers:
                if register not in avoided and not (operand.pair and (register % 2 or register + 1 in avoided)):
                    return register, "fresh"
        raise OutOfRegisters


def simplest(isa: Isa, variant: Variant) -> Instruction:
    """The variant with the operands that a person would write first."""
    return Builder(isa).add(variant)
