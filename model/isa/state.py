"""The state before a program, and the outcome after it."""

from enum import IntEnum
from typing import NamedTuple

PAGE = 4096
PAGE_OFFSETS = (-PAGE, 0, PAGE)
"""The pages that exist, relative to the address `mem`. The pages around them are unmapped."""


class Page(IntEnum):
    READ_WRITE = 0
    READ_ONLY = 1
    UNMAPPED = 2

    def __str__(self) -> str:
        return self.name.lower().replace("_", "-")


ALL_WRITABLE = (Page.READ_WRITE,) * len(PAGE_OFFSETS)
GUARD = 64
"""Bytes before `mem` that a generated state carries."""


class State(NamedTuple):
    registers: tuple[int, ...]
    """Every general register, SP and the flags, in the order of `Isa.registers`."""
    memory: bytes
    """A window on the pages. It is zero where they are unmapped."""
    window: int = -GUARD
    """Where the window starts, relative to `mem`."""
    pages: tuple[Page, ...] = ALL_WRITABLE


AT_PC = -1
"""A fault address that is the trapping instruction's own, wherever the program was loaded."""


class Trap(NamedTuple):
    signal: str
    address: int | None = None
    instruction: int = 0
    """Its index in the program."""


class Outcome(NamedTuple):
    registers: tuple[int, ...]
    memory: bytes
    trap: Trap | None = None


ENDLESS = Outcome((), b"", Trap("never ends"))
