"""What a function does to values. In each formula v is the object's old value, and a and b are the operands."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto

Formula = Callable[..., int]
"""Of the object's old value, then the operands, all in the object's type. A bit number is given as a mask."""


class Returns(Enum):
    """What a function's result tells. NEW is the updated value, whether or not it is stored."""

    OLD = auto()
    NEW = auto()
    SUCCESS = auto()
    IS_ZERO = auto()
    IS_NEGATIVE = auto()
    WAS_SET = auto()
    """Whether the bit that the operand names was set. A flag has no operand, and is bit 0."""

    def result(self, old: int, new: int, succeeds: bool, operands: tuple[int, ...]) -> int:
        match self:
            case Returns.OLD:
                return old
            case Returns.NEW:
                return new
            case Returns.SUCCESS:
                return succeeds
            case Returns.IS_ZERO:
                return new == 0
            case Returns.IS_NEGATIVE:
                return new < 0
            case Returns.WAS_SET:
                return old & (operands[0] if operands else 1) != 0


def always(*_: int) -> bool:
    return True


@dataclass(frozen=True)
class Meaning:
    """What one function stores and returns, and when it may be called."""

    update: Formula | None = None
    """The new value, before it wraps round. None for what never stores."""
    returns: Returns | None = None
    when: Formula = always
    """Whether it succeeds, and so stores."""
    either_way: Formula = lambda *_: False
    """Where the sources disagree about `when`, so that both answers are permitted."""
    requires: Formula = always
    """Otherwise the call would wait for ever, or is a misuse."""
    requires_if_constant: Formula = always
    """The same, but only where the compiler sees the operands' values."""


# What the kernel and the compilers have in common.
LOAD = Meaning(returns=Returns.OLD)
STORE = Meaning(lambda v, a: a)
XCHG = Meaning(lambda v, a: a, Returns.OLD)
CMPXCHG = Meaning(lambda v, a, b: b, Returns.OLD, when=lambda v, a, b: v == a)
TRY_CMPXCHG = Meaning(lambda v, a, b: b, Returns.SUCCESS, when=lambda v, a, b: v == a)
