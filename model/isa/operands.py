"""Operands: what values they take, how they are spelled, and what an instruction does with them."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum, auto
from functools import cached_property
from typing import Protocol


class Domain(Protocol):
    @property
    def values(self) -> Sequence[int]:
        """Those worth drawing, simplest first."""

    def read(self, text: str) -> int | None: ...

    def show(self, value: int) -> str: ...

    def __contains__(self, value: int) -> bool: ...


class Names:
    """Registers, or any other list of words. The first name of a value is the one shown."""

    def __init__(self, description: str, *spellings: Mapping[int, str], never_drawn: Iterable[int] = ()):
        self.description = description
        self._shown = {value: name for names in reversed(spellings) for value, name in names.items()}
        self._read = {name: value for names in spellings for value, name in names.items()}
        self.values = tuple(value for value in spellings[0] if value not in set(never_drawn))

    def read(self, text: str) -> int | None:
        return self._read.get(text)

    def show(self, value: int) -> str:
        return self._shown[value]

    def __contains__(self, value: int) -> bool:
        return value in self._shown

    def __str__(self) -> str:
        return self.description


@dataclass(frozen=True)
class Numbers:
    lowest: int
    highest: int
    step: int = 1

    @cached_property
    def values(self) -> Sequence[int]:
        low, high, step = self.lowest, self.highest, self.step
        near = (0, step, -step, 8 * step, -8 * step, high, low, high // 2 // step * step + step, low + step)
        return tuple(dict.fromkeys(value for value in near if value in self))

    def read(self, text: str) -> int | None:
        value = read_integer(text)
        return value if value is not None and value in self else None

    def show(self, value: int) -> str:
        return str(value) if abs(value) < 4096 else hex(value)

    def __contains__(self, value: int) -> bool:
        return self.lowest <= value <= self.highest and value % self.step == 0

    def __str__(self) -> str:
        if self.lowest == self.highest:
            return str(self.lowest)
        what = f"a multiple of {self.step}" if self.step > 1 else "a number"
        return f"{what} from {self.show(self.lowest)} to {self.show(self.highest)}"


def read_integer(text: str) -> int | None:
    """As an assembler reads it: a leading zero means octal."""
    try:
        return int(text, 8 if re.fullmatch(r"[+-]?0\d+", text) else 0)
    except ValueError:
        return None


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
    """A label. Its value is the index of an instruction."""


READS = (Role.SOURCE, Role.EXCHANGED, Role.BASE)
WRITES = (Role.RESULT, Role.EXCHANGED, Role.STATUS)


@dataclass(frozen=True)
class Operand:
    name: str
    role: Role
    domain: Domain
    shift: int | None = None
    """Its lowest bit in the encoding; None if it is not encoded."""
    field: Callable[[int], int] = int
    """From the value to the bits of the encoding."""
    pair: bool = False
    """Whether it also names the next register."""
    half: int = 0
    """1 if it holds the upper half of the data."""
    default: int = 0
    """Its value where the syntax lets it be left out."""

    @property
    def is_register(self) -> bool:
        return self.role in READS or self.role in WRITES


TARGET = Operand("target", Role.TARGET, Numbers(0, 1 << 32))
