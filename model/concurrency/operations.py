"""One shape for all that a thread can do to a cell, be it an instruction, a kernel macro or a builtin."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from enum import StrEnum
from typing import NamedTuple

from model.bits import mask
from model.calls.rows import Row
from model.isa.program import Program
from model.isa.rows import Kind, Variant

OPERAND, EXPECTED = "operand", "expected"


class Company(StrEnum):
    THREADS = "threads"
    PROCESSES = "processes"
    INTERRUPTS = "interrupts"
    """Thread 1 is a handler of timer signals, which interrupts thread 0."""


class Output(NamedTuple):
    """What the caller learns, cut to the size of the cell. What an operation lacks is zero."""

    result: int = 0
    written_back: int = 0


class Effect(NamedTuple):
    new: int
    """What the cell holds afterwards."""
    output: Output = Output()


@dataclass(frozen=True, eq=False)
class Operation:
    name: str
    family: str
    size: int
    kind: Kind
    code: Program | Row | str = field(repr=False)
    """Instructions, a call, or the body of a C function."""
    effects: Callable[[int, int, int], Collection[Effect]] = field(repr=False)
    """All that it may do in one indivisible step, from the old value, the operand and the expected value."""
    arguments: tuple[str, ...] = ()
    """OPERAND and EXPECTED, as far as it takes them, in its own order."""
    outputs: int = 0
    """How many fields of Output it fills."""
    order: str = ""
    source: str = ""
    """The document that makes it atomic."""
    companies: frozenset[Company] = frozenset(Company)
    """Those against which it is atomic."""
    stands_alone: bool = True
    """False for half of a lock or of an exclusive pair."""
    realm: str = ""
    """If set it may rest on a lock, and so shares a cell only with operations of the same realm."""

    @property
    def atomics(self) -> list[Variant]:
        """The atomic instructions of its program, if it is one."""
        variants = (each.variant for each in self.code.instructions) if isinstance(self.code, Program) else ()
        return [variant for variant in variants if variant.feature and variant.access]

    @property
    def may_tear(self) -> bool:
        """Wider than 32 bits, and it may only read or only write: no lost update would give it away."""
        return self.size > 4 and self.kind is not Kind.UPDATE


class Lock(NamedTuple):
    name: str
    family: str
    acquire: Operation
    """Has the lock when its result is zero, and is tried again until then."""
    release: Operation
    operand: int = 1


def _add(old: int, operand: int, expected: int) -> list[Effect]:
    return [Effect(old + operand & mask(4))]


def _test_and_set(old: int, operand: int, expected: int) -> list[Effect]:
    return [Effect(1, Output(old))]


def _clear(old: int, operand: int, expected: int) -> list[Effect]:
    return [Effect(0)]


def _nothing(old: int, operand: int, expected: int) -> list[Effect]:
    return [Effect(old)]


# The controls claim to be atomic and are not. A run that does not catch them proves nothing.
_WORD = "*(volatile unsigned *)cell"
UNPROTECTED_ADD = Operation(
    "unprotected-add", "control", 4, Kind.UPDATE, f"{_WORD} = {_WORD} + in->operand.low;", _add, (OPERAND,)
)
BROKEN_LOCK = Lock(
    "broken-lock",
    "control",
    Operation(
        "broken-lock.acquire",
        "control",
        4,
        Kind.UPDATE,
        f"if (!(out->result.low = {_WORD})) {_WORD} = 1;",
        _test_and_set,
        outputs=1,
    ),
    Operation("broken-lock.release", "control", 4, Kind.STORE, f"{_WORD} = 0;", _clear),
)
NOTHING = Operation("nothing", "nothing", 1, Kind.ARITHMETIC, "", _nothing)
"""For a handler that only returns."""


@dataclass(frozen=True, eq=False)
class Repertoire:
    """All that one guest can do."""

    operations: tuple[Operation, ...]
    """Those under test."""
    locks: tuple[Lock, ...] = ()
    pairs: tuple[tuple[Operation, Operation], ...] = ()
    """A load-reserved and a store-conditional, each by itself, so that something can come between."""
    plain: tuple[Operation, ...] = ()
    """Ordinary loads and stores."""

    def pool(self, company: Company) -> list[Operation]:
        """What a history may be made of."""
        return [each for each in (*self.operations, *self.plain) if company in each.companies]

    def by_name(self) -> dict[str, Operation]:
        """In the order of the guest's table."""
        halves = [half for pair in self.pairs for half in pair]
        locking = [each for lock in (*self.locks, BROKEN_LOCK) for each in (lock.acquire, lock.release)]
        everything = (*self.operations, *halves, *self.plain, *locking, UNPROTECTED_ADD, NOTHING)
        return {operation.name: operation for operation in everything}
