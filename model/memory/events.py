"""What a thread does to memory, along one path through its code."""

from __future__ import annotations

from enum import Enum
from typing import NamedTuple

from model.isa.hart import RELAXED, Order


class Cell(NamedTuple):
    """Bytes that every access touches wholly or not at all. Only mixed sizes split a variable."""

    address: int
    size: int

    def part_of(self, whole: Cell, value: int) -> int:
        """This cell's share of a value that `whole` holds."""
        return value >> 8 * (self.address - whole.address) & (1 << 8 * self.size) - 1

    def lies_in(self, whole: Cell) -> bool:
        return whole.address <= self.address and self.address + self.size <= whole.address + whole.size


class Sources(NamedTuple):
    """The events that a value depends on, as bits by their place in the path."""

    direct: int = 0
    every: int = 0
    """With those that only picked the value, as a condition does. Arm orders less by these."""

    def __or__(self, other: Sources) -> Sources:
        if not (self.every and other.every):
            return self if self.every else other
        return Sources(self.direct | other.direct, self.every | other.every)

    @property
    def as_pick(self) -> Sources:
        return Sources(0, self.every)


NOTHING = Sources()


class Action(Enum):
    READ = "R"
    WRITE = "W"
    FENCE = "F"


class Atomic(Enum):
    """The kind of read-modify-write that an event is part of."""

    NO = "no"
    EXCLUSIVE = "load-reserved or store-conditional"
    SWAP = "swap"
    UPDATE = "arithmetic"
    HIT = "compare-and-swap that hits"
    MISS = "compare-and-swap that misses"

    @property
    def is_amo(self) -> bool:
        return self not in (Atomic.NO, Atomic.EXCLUSIVE)


class Event(NamedTuple):
    action: Action
    step: int
    """How many instructions ran before. This is program order."""
    pc: int
    control: Sources
    """What the branches before it depend on."""
    fence: str = ""
    cell: Cell = Cell(0, 0)
    value: int = 0
    whole: Cell = Cell(0, 0)
    """The single-copy-atomic access of which this is one cell."""
    order: Order = RELAXED
    atomic: Atomic = Atomic.NO
    paired: int | None = None
    """For the write of a read-modify-write, the place of its read."""
    no_return: bool = False
    """Part of an AMO whose result goes to the zero register."""
    address: Sources = NOTHING
    data: Sources = NOTHING
    forwarded: Sources = NOTHING
    """For a read, what the thread's last write to the cell depends on."""


class Path(NamedTuple):
    events: tuple[Event, ...]
    registers: tuple[int, ...]
    control: Sources
    """What all its branches depend on."""
    route: tuple[int, ...]
    """The instructions that it runs."""
    cut: bool = False
    """It was abandoned in a loop."""
    stuck: str = ""
    """Why it could not be followed to the end."""
