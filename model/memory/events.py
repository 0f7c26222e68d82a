"""What a thread does to memory, along one path through its code."""

from __future__ import annotations

from collections.abc import Mapping
from enum import Enum
from typing import NamedTuple

from model.bits import mask
from model.isa.hart import RELAXED, Order


class Location(NamedTuple):
    """A run of bytes. In an event, every access touches it wholly or not at all: mixed sizes split a variable."""

    address: int
    size: int

    def lies_in(self, whole: Location) -> bool:
        return whole.address <= self.address and self.address + self.size <= whole.address + whole.size

    def part_of(self, whole: Location, value: int) -> int:
        """This location's share of a value that `whole` holds."""
        return value >> 8 * (self.address - whole.address) & mask(self.size)

    def bytes_of(self, value: int) -> dict[int, int]:
        """The bytes, by address, that storing a value here leaves."""
        return dict(enumerate((value & mask(self.size)).to_bytes(self.size, "little"), self.address))

    def value_in(self, written: Mapping[int, int], before: int = 0) -> int:
        """What it holds after these bytes, by address, were written over its earlier value."""
        old = enumerate(before.to_bytes(self.size, "little"), self.address)
        return int.from_bytes([written.get(address, byte) for address, byte in old], "little")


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


class MemoryOp(Enum):
    """What an instruction does, as far as a memory model cares."""

    LOAD = "load"
    STORE = "store"
    LOAD_RESERVED = "load-reserved"
    STORE_CONDITIONAL = "store-conditional"
    SWAP = "swap"
    UPDATE = "arithmetic AMO"
    HIT = "compare-and-swap that hits"
    MISS = "compare-and-swap that misses"
    FENCE = "fence"
    BRANCH = "branch"

    def __init__(self, _: str) -> None:
        self.is_amo = self.name in ("SWAP", "UPDATE", "HIT", "MISS")
        self.is_exclusive = self.name in ("LOAD_RESERVED", "STORE_CONDITIONAL")
        self.is_atomic = self.is_amo or self.is_exclusive
        self.reads = self.is_amo or self.name in ("LOAD", "LOAD_RESERVED")
        self.writes = self.name in ("STORE", "STORE_CONDITIONAL", "SWAP", "UPDATE", "HIT")


class Event(NamedTuple):
    action: Action
    op: MemoryOp
    step: int
    """How many instructions ran before. This is program order."""
    pc: int
    control: Sources
    """What the branches before it depend on."""
    fence: str = ""
    location: Location = Location(0, 0)
    value: int = 0
    whole: Location = Location(0, 0)
    """The single-copy-atomic access of which this is one location."""
    order: Order = RELAXED
    paired: int | None = None
    """For the write of a read-modify-write, the place of its read."""
    no_return: bool = False
    """Part of an AMO whose result goes to the zero register."""
    address: Sources = NOTHING
    data: Sources = NOTHING
    forwarded: Sources = NOTHING
    """For a read, what the thread's last write to the location depends on."""


class Path(NamedTuple):
    """One run of a thread, for one choice of the values that it reads."""

    events: tuple[Event, ...]
    registers: tuple[int, ...]
    control: Sources
    """What all its branches depend on."""
    route: tuple[int, ...]
    """The addresses of the instructions that it runs."""
    cut: bool = False
    """It was abandoned in a loop."""
    stuck: str = ""
    """Why it could not be followed to the end."""
