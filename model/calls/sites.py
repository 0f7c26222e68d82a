"""A site is one call as it stands in C. It is compiled once, and then run on many values."""

from dataclasses import dataclass
from enum import StrEnum
from functools import cache, cached_property

from model.calls.integers import U64, Integer
from model.calls.rows import CallOrder, CallRow


class Passing(StrEnum):
    """How the operands are passed to the call. In a case file this is the key `arrival`."""

    VARIABLE = "variable"
    CONSTANT = "constant"
    TRUNCATED = "truncated"
    """Cast down from 64 bits, of which the upper ones are anything."""
    WIDER = "wider"
    """In 64 bits and not cast. The value fits the object's type."""
    NARROWER = "narrower"
    OTHER_SIGN = "other-signed"


class Use(StrEnum):
    """What becomes of the result."""

    USED = "used"
    UNUSED = "unused"
    COMPARED = "compared"
    """With operand a, or with zero if there is none."""


class PlainAccess(StrEnum):
    """The plain accesses to the object just before and just after the call."""

    NONE = "none"
    STORE_LOAD = "store-load"
    LOAD_LOAD = "load-load"
    STORE_STORE = "store-store"
    """The same value twice."""
    ALIASED = "aliased"
    """Two loads under another name. To the compiler that is another object, which another CPU changes, so
    only a compiler barrier keeps them apart."""


@cache
def passings(row: CallRow) -> list[Passing]:
    if not row.arity:
        return [Passing.VARIABLE]
    size = row.operand_type.size
    possible = {Passing.TRUNCATED: size < 8, Passing.WIDER: size < 8, Passing.NARROWER: size > 1 and not row.bitmap}
    return [passing for passing in Passing if possible.get(passing, True)]


@cache
def uses(row: CallRow) -> list[Use]:
    """The usual one comes first."""
    if not row.meaning.returns:
        return [Use.UNUSED]
    if row.weak or not row.meaning.update:
        return [Use.USED]
    return list(Use) if row.returns_value else [Use.USED, Use.UNUSED]


@cache
def plain_accesses(row: CallRow) -> list[PlainAccess]:
    return [plain for plain in PlainAccess if plain is not PlainAccess.ALIASED or row.order is CallOrder.FULL]


@dataclass(frozen=True)
class Site:
    row: CallRow
    passing: Passing = Passing.VARIABLE
    use: Use = Use.USED
    plain: PlainAccess = PlainAccess.NONE
    constants: tuple[int, ...] = ()
    """The operands, if they are passed as constants."""

    @cached_property
    def passed_type(self) -> Integer:
        """The type of the variables that hold the operands."""
        size, signed = self.row.operand_type
        return {
            Passing.TRUNCATED: U64,
            Passing.WIDER: Integer(8, signed),
            Passing.NARROWER: Integer(size // 2, signed),
            Passing.OTHER_SIGN: Integer(size, not signed),
        }.get(self.passing, self.row.operand_type)

    @cached_property
    def stores_plainly(self) -> bool:
        return self.plain in (PlainAccess.STORE_LOAD, PlainAccess.STORE_STORE)

    @cached_property
    def outputs(self) -> list[str]:
        """The names of the values in a CallOutcome that this site has."""
        present = {
            "result": self.use is not Use.UNUSED,
            "expected": self.row.writes_back,
            "before": self.plain in (PlainAccess.LOAD_LOAD, PlainAccess.ALIASED),
            "after": self.plain not in (PlainAccess.NONE, PlainAccess.STORE_STORE),
        }
        return [name for name, has in present.items() if has]
