"""Call sequences, and what each of their calls is permitted to leave behind.

A site is one call as it stands in C, and is compiled once. A program runs sites on values.
"""

from dataclasses import dataclass
from enum import StrEnum
from functools import cache, cached_property
from typing import NamedTuple

from model.calls.integers import U64, Integer
from model.calls.rows import CallOrder, CallRow

MEMORY_SIZE = 64
OBJECTS = range(16, 48)
"""Where objects lie. The bytes round them are guards."""


class Passing(StrEnum):
    """How the operands reach the call."""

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
    """Plain accesses to the object just before and just after the call."""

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


def offsets(row: CallRow) -> range:
    return OBJECTS[:: len(OBJECTS) if row.bitmap else row.type.size]


@cache
def uses(row: CallRow) -> list[Use]:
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
    """The operands, if they arrive as constants."""

    @cached_property
    def carrier(self) -> Integer:
        """The type that holds an operand on its way."""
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
        """The values of a CallOutcome that it has."""
        present = {
            "result": self.use is not Use.UNUSED,
            "expected": self.row.writes_back,
            "before": self.plain in (PlainAccess.LOAD_LOAD, PlainAccess.ALIASED),
            "after": self.plain not in (PlainAccess.NONE, PlainAccess.STORE_STORE),
        }
        return [name for name, has in present.items() if has]

    def allows(self, old: int, arguments: tuple[int, ...]) -> bool:
        if self.constants and not self.row.meaning.requires_if_constant(old, *arguments):
            return False
        return self.row.allows(old, arguments)


class Call(NamedTuple):
    site: Site
    offset: int
    """Where $p points."""
    operands: tuple[int, ...]
    """Values of the site's carrier type."""
    plain_value: int = 0
    """What a plain store writes."""

    @property
    def arguments(self) -> tuple[int, ...]:
        """The operands as the function must take them."""
        return tuple(map(self.site.row.operand_type.convert, self.operands))

    @property
    def target(self) -> int:
        """Where the object lies."""
        row = self.site.row
        return self.offset + row.displacement(self.arguments) if row.bitmap else self.offset

    def memory_met(self, memory: bytes) -> bytes:
        """Memory as the function finds it, after any plain store."""
        return self.site.row.type.store(memory, self.target, self.plain_value) if self.site.stores_plainly else memory


class CallSequence(NamedTuple):
    memory: bytes
    calls: tuple[Call, ...]


class CallOutcome(NamedTuple):
    """Values are widened to 128 bits if the object has as many, else to 64. What a site lacks is zero."""

    memory: bytes
    result: int
    expected: int
    before: int
    after: int
    """What the plain loads saw."""

    @property
    def values(self) -> tuple[int, ...]:
        return self[1:]


def permitted(call: Call, memory: bytes) -> list[CallOutcome]:
    """Nothing if the call may not be made. A site retries a weak call, so that has to succeed in the end."""
    site, target, arguments = call.site, call.target, call.arguments
    scalar, outputs = site.row.type, site.outputs
    width = (1 << 128 if scalar.size == 16 else 1 << 64) - 1
    memory = call.memory_met(memory)
    old = scalar.load(memory, target)
    if not site.allows(old, arguments):
        return []
    outcomes = []
    for stored, result, expected in site.row.effects(old, arguments, spurious=False):
        new = old if stored is None or site.plain is PlainAccess.STORE_STORE else stored
        if site.use is Use.COMPARED:
            result = result == (arguments[0] if arguments else 0)
        outcomes.append(
            CallOutcome(
                memory if new == old else scalar.store(memory, target, new),
                (result or 0) & width if "result" in outputs else 0,
                (expected or 0) & width,
                old & width if "before" in outputs else 0,
                new & width if "after" in outputs else 0,
            )
        )
    return outcomes


def any_program(site: Site) -> CallSequence:
    """The site on the plainest values with which it may be called."""
    operands = site.constants or (0,) * site.row.arity
    for filling in (0, -1):
        call = Call(site, OBJECTS.start, operands, site.row.type.convert(filling))
        if site.allows(call.plain_value, call.arguments):
            break
    return CallSequence(site.row.type.store(bytes(MEMORY_SIZE), call.target, filling), (call,))
