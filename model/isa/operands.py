"""Operands: what values they take, how they are spelled and encoded, and what an instruction does with them."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum, auto
from functools import cached_property
from typing import Protocol

WORD = r"[+-]?[\w.$]+"


class Domain(Protocol):
    """The values that an operand may have."""

    @property
    def values(self) -> Sequence[int]:
        """Those that programs are drawn with, simplest first."""

    def read(self, text: str) -> int | None: ...

    def show(self, value: int) -> str: ...

    def to_bits(self, value: int) -> int: ...

    def from_bits(self, bits: int, width: int) -> int | None: ...

    def __contains__(self, value: int) -> bool: ...


class Names:
    """Registers, or any other list of words. The first name of a value is the one shown.

    A value is encoded as itself, unless `codes` says otherwise.
    """

    def __init__(
        self,
        description: str,
        *spellings: Mapping[int, str],
        never_drawn: Iterable[int] = (),
        codes: Mapping[int, int] | None = None,
    ) -> None:
        self.description = description
        self._shown = {value: name for names in reversed(spellings) for value, name in names.items()}
        self._read = {name: value for names in spellings for value, name in names.items()}
        self._codes = {value: value for value in self._shown} | dict(codes or {})
        self._by_code = {code: value for value, code in reversed(self._codes.items())}
        left_out = set(never_drawn)
        self.values = tuple(value for value in spellings[0] if value not in left_out)

    def only(self, description: str, values: Iterable[int], first_code: int = 0) -> "Names":
        """Some of the values, under all their names. `first_code` is the value that is encoded as 0."""
        codes = {value: value - first_code for value in values}
        others = ({value: name} for name, value in self._read.items() if value in codes)
        shown = {value: self.show(value) for value in codes}
        return Names(description, shown, *others, never_drawn=set(codes) - set(self.values), codes=codes)

    def read(self, text: str) -> int | None:
        return self._read.get(text)

    def show(self, value: int) -> str:
        return self._shown[value]

    def to_bits(self, value: int) -> int:
        return self._codes[value]

    def from_bits(self, bits: int, width: int) -> int | None:
        return self._by_code.get(bits)

    def __contains__(self, value: int) -> bool:
        return value in self._shown

    def __str__(self) -> str:
        return self.description


@dataclass(frozen=True)
class Numbers:
    """A range of numbers. One is encoded as the low bits of (value - bias) / step."""

    lowest: int
    highest: int
    step: int = 1
    bias: int = 0
    drawn: Sequence[int] = ()
    """By default, those near zero and the ends of the range."""

    @cached_property
    def values(self) -> Sequence[int]:
        low, high, step = self.lowest, self.highest, self.step
        near = (0, step, -step, 8 * step, -8 * step, high, low, high // 2 // step * step + step, low + step)
        return self.drawn or tuple(dict.fromkeys(value for value in near if value in self))

    def read(self, text: str) -> int | None:
        value = read_integer(text)
        return value if value is not None and value in self else None

    def show(self, value: int) -> str:
        return show_integer(value)

    def to_bits(self, value: int) -> int:
        return (value - self.bias) // self.step

    def from_bits(self, bits: int, width: int) -> int | None:
        value = self.lowest + (bits * self.step + self.bias - self.lowest) % (self.step << width)
        return value if value in self else None

    def __contains__(self, value: int) -> bool:
        return self.lowest <= value <= self.highest and value % self.step == 0

    def __str__(self) -> str:
        if self.lowest == self.highest:
            return str(self.lowest)
        what = f"a multiple of {self.step}" if self.step > 1 else "a number"
        return f"{what} from {self.show(self.lowest)} to {self.show(self.highest)}"


def signed_numbers(width: int, step: int = 1, bias: int = 0) -> Numbers:
    """Those that a two's complement field of this width holds."""
    reach = step << width - 1
    return Numbers(bias - reach, bias + reach - step, step, bias)


@dataclass(frozen=True)
class Coded:
    """The numbers that a function of the manual, such as A32ExpandImm, makes of the bits of a field.

    Of several encodings of one number the lowest counts, as it does for an assembler.
    """

    description: str
    width: int
    expand: Callable[[int], int | None]
    size: int = 0
    """If the numbers are bit patterns: their size in bytes, so that one may be written with a minus sign."""
    drawn: Sequence[int] = ()

    @cached_property
    def _codes(self) -> dict[int, int]:
        pairs = ((self.expand(bits), bits) for bits in reversed(range(1 << self.width)))
        return {value: bits for value, bits in pairs if value is not None}

    @cached_property
    def values(self) -> Sequence[int]:
        return self.drawn or sorted(self._codes, key=abs)

    def read(self, text: str) -> int | None:
        value = read_integer(text)
        if value is not None and self.size and -(1 << 8 * self.size) < value < 0:
            value += 1 << 8 * self.size
        return value if value in self._codes else None

    def show(self, value: int) -> str:
        return show_integer(value)

    def to_bits(self, value: int) -> int:
        return self._codes[value]

    def from_bits(self, bits: int, width: int) -> int | None:
        return self.expand(bits)

    def __contains__(self, value: int) -> bool:
        return value in self._codes

    def __str__(self) -> str:
        return self.description


def show_integer(value: int) -> str:
    return str(value) if abs(value) < 4096 else hex(value)


def read_integer(text: str) -> int | None:
    """As an assembler reads it: a leading zero means octal."""
    try:
        return int(text, 8 if re.fullmatch(r"[+-]?0\d+", text) else 0)
    except ValueError:
        return None


def listed(registers: int) -> list[int]:
    """The members of a list of registers."""
    return [each for each in range(registers.bit_length()) if registers >> each & 1]


class Role(IntEnum):
    SOURCE = auto()
    """A data register that is read."""
    RESULT = auto()
    """A data register that is written."""
    EXCHANGED = auto()
    """A data register that is read and then written, as the compare value of a CAS is."""
    STATUS = auto()
    """Takes the status of a store-conditional."""
    BASE = auto()
    OFFSET = auto()
    """An immediate that is added to the base before the access."""
    OPTION = auto()
    """Any other immediate or word."""
    TARGET = auto()
    """A label. Its value is the index of an instruction, and its domain holds the distances that it can reach."""


READS = (Role.SOURCE, Role.EXCHANGED, Role.BASE)
WRITES = (Role.RESULT, Role.EXCHANGED, Role.STATUS)


@dataclass(frozen=True)
class Operand:
    name: str
    role: Role
    domain: Domain
    bits: str = ""
    """Its field in the encoding, with the most significant part first, such as "31:25 11:7"."""
    pair: bool = False
    """Whether it also names the next register."""
    half: int = 0
    """1 if it holds the upper half of the data."""
    default: int = 0
    """Its value where the syntax lets it be left out."""
    is_list: bool = False
    """Whether its value has a bit for each of several registers."""
    pattern: str = WORD
    """A regular expression for its text."""

    @cached_property
    def is_register(self) -> bool:
        return (self.role in READS or self.role in WRITES) and not self.is_list

    @cached_property
    def is_implied(self) -> bool:
        """Whether it is always the register `default`, which the instruction does not name."""
        return self.is_register and not self.bits and len(self.domain.values) == 1

    @cached_property
    def slices(self) -> list[tuple[int, int]]:
        """The lowest bit and the width of each part of the field, with the least significant part first."""
        ends = [[int(end) for end in part.split(":")] for part in reversed(self.bits.split())]
        return [(each[-1], each[0] - each[-1] + 1) for each in ends]

    def encode(self, value: int) -> int:
        bits, word = self.domain.to_bits(value), 0
        for lowest, width in self.slices:
            word |= (bits & (1 << width) - 1) << lowest
            bits >>= width
        return word

    def decode(self, word: int) -> int | None:
        if not self.slices:
            return self.default if self.default in self.domain else self.domain.values[0]
        bits = total = 0
        for lowest, width in self.slices:
            bits |= (word >> lowest & (1 << width) - 1) << total
            total += width
        return self.domain.from_bits(bits, total)


def implied(name: str, role: Role, registers: Names, register: int) -> Operand:
    """A register that an instruction always uses, and that neither its text nor its encoding names."""
    return Operand(name, role, registers.only(registers.show(register), [register]), default=register)
