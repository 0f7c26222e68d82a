"""What a row says of one function: how C calls it, which meaning it has, and what it orders."""

from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property
from typing import NamedTuple

from model.calls.integers import S32, U8, Integer
from model.calls.meanings import Meaning, Returns, always


class CallOrder(Enum):
    """An ordering contract. CONSUME, ACQ_REL and SEQ_CST are C11's alone."""

    RELAXED = auto()
    CONSUME = auto()
    ACQUIRE = auto()
    RELEASE = auto()
    ACQ_REL = auto()
    SEQ_CST = auto()
    FULL = auto()
    """As if smp_mb() stood before and after it."""
    READS = auto()
    """Earlier loads before later loads."""
    WRITES = auto()
    """Earlier stores before later stores."""
    BEFORE_ATOMIC = auto()
    """Earlier accesses before the next read-modify-write and all that follows it."""
    AFTER_ATOMIC = auto()
    """The last read-modify-write, and all that precedes it, before later accesses."""

    def __str__(self) -> str:
        return self.name.lower()


class Scope(Enum):
    """Against whom a function is atomic and ordered."""

    OWN_CPU = auto()
    """Interrupts only."""
    ALL_CPUS = auto()
    DEVICES = auto()
    """Device I/O too, and whether or not the kernel is built for SMP."""


class CallEffect(NamedTuple):
    """One thing that a call may do."""

    stored: int | None
    """None if the call fails, or never stores."""
    result: int | None
    expected: int | None
    """What `*$e` holds afterwards."""


@dataclass(frozen=True, eq=False)
class CallRow:
    """One function on one type in one order. Rows hold lambdas, so only their names cross between processes."""

    name: str
    function: str
    family: str
    call: str
    """C, in which $p points to the object, $T is its type, $a and $b are the operands, and $e points to
    an expected value that starts as operand a."""
    meaning: Meaning
    order: CallOrder
    source: str
    """The document that the row follows."""
    type: Integer = U8
    failure_order: CallOrder = CallOrder.RELAXED
    """Holds instead of `order` when a conditional call fails."""
    scope: Scope = Scope.ALL_CPUS
    pointee: str = "$T"
    """The C type that $p points to."""
    bitmap: bool = False
    """$p points to an array of words, and operand a is the number of a bit in it."""
    weak: bool = False
    """May fail for no reason."""
    owns_word: bool = False
    """Only the holder of the lock may write the word, so the update need not be atomic."""

    @cached_property
    def is_barrier(self) -> bool:
        return "$p" not in self.call

    @cached_property
    def writes_back(self) -> bool:
        return "$e" in self.call

    @cached_property
    def arity(self) -> int:
        return ("$a" in self.call or self.writes_back) + ("$b" in self.call)

    @property
    def conditional(self) -> bool:
        return self.meaning.when is not always

    @cached_property
    def compared(self) -> int | None:
        """Which of two operands the condition compares with the object."""
        when = self.meaning.when
        return int(when(1, 1, 0) == when(1, 0, 0)) if self.conditional and self.arity == 2 else None

    @property
    def returns_value(self) -> bool:
        """Of the object's type, rather than a truth value or nothing."""
        return self.meaning.returns in (Returns.OLD, Returns.NEW)

    @cached_property
    def operand_type(self) -> Integer:
        return S32 if self.bitmap else self.type

    def effects(self, old: int, operands: tuple[int, ...], spurious: bool = True) -> list[CallEffect]:
        """All that one call may do; nothing if it may not be made now. Values are in their C types."""
        if self.bitmap:
            operands = (1 << operands[0] % (8 * self.type.size),)
        meaning = self.meaning
        if not meaning.requires(old, *operands):
            return []
        succeeds = bool(meaning.when(old, *operands))
        effects = [self._effect(old, operands, succeeds)]
        if meaning.either_way(old, *operands) or (spurious and self.weak and succeeds):
            effects.append(self._effect(old, operands, not succeeds))
        return effects

    def _effect(self, old: int, operands: tuple[int, ...], succeeds: bool) -> CallEffect:
        update, returns = self.meaning.update, self.meaning.returns
        new = self.type.convert(update(old, *operands)) if update else old
        result = returns.result(old, new, succeeds, operands) if returns else None
        return CallEffect(new if update and succeeds else None, result, old if self.writes_back else None)
