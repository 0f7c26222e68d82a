"""Call sequences, and what each of their calls is permitted to leave behind.

A site is one call as it stands in C, and is compiled once. A program runs sites on values.
"""

from dataclasses import dataclass
from enum import StrEnum
from functools import cache, cached_property
from typing import NamedTuple

from model.calls.integers import U64, Integer
from model.calls.rows import Order, Row

MEMORY_SIZE = 64
OBJECTS = range(16, 48)
"""Where objects lie. The bytes round them are guards."""


class Arrival(StrEnum):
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


class Plain(StrEnum):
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
def arrivals(row: Row) -> list[Arrival]:
    if not row.arity:
        return [Arrival.VARIABLE]
    size = row.operand_type.size
    possible = {Arrival.TRUNCATED: size < 8, Arrival.WIDER: size < 8, Arrival.NARROWER: size > 1 and not row.bitmap}
    return [arrival for arrival in Arrival if possible.get(arrival, True)]


def offsets(row: Row) -> range:
    return OBJECTS[:: len(OBJECTS) if row.bitmap else row.type.size]


@cache
def uses(row: Row) -> list[Use]:
    if not row.meaning.returns:
        return [Use.UNUSED]
    if row.weak or not row.meaning.update:
        return [Use.USED]
    return list(Use) if row.returns_value else [Use.USED, Use.UNUSED]


@cache
def plain_accesses(row: Row) -> list[Plain]:
    return [plain for plain in Plain if plain is not Plain.ALIASED or row.order is Order.FULL]


@dataclass(frozen=True)
class Site:
    row: Row
    arrival: Arrival = Arrival.VARIABLE
    use: Use = Use.USED
    plain: Plain = Plain.NONE
    constants: tuple[int, ...] = ()
    """The operands, if they arrive as constants."""

    @cached_property
    def carrier(self) -> Integer:
        """The type that holds an operand on its way."""
        size, signed = self.row.operand_type
        return {
            Arrival.TRUNCATED: U64,
            Arrival.WIDER: Integer(8, signed),
            Arrival.NARROWER: Integer(size // 2, signed),
            Arrival.OTHER_SIGN: Integer(size, not signed),
        }.get(self.arrival, self.row.operand_type)

    @cached_property
    def stores_plainly(self) -> bool:
        return self.plain in (Plain.STORE_LOAD, Plain.STORE_STORE)

    @cached_property
    def outputs(self) -> list[str]:
        """The values of an Outcome that it has."""
        present = {
            "result": self.use is not Use.UNUSED,
            "expected": self.row.writes_back,
            "before": self.plain in (Plain.LOAD_LOAD, Plain.ALIASED),
            "after": self.plain not in (Plain.NONE, Plain.STORE_STORE),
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


class Program(NamedTuple):
    memory: bytes
    calls: tuple[Call, ...]


class Outcome(NamedTuple):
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


def permitted(call: Call, memory: bytes) -> list[Outcome]:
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
        new = old if stored is None or site.plain is Plain.STORE_STORE else stored
        if site.use is Use.COMPARED:
            result = result == (arguments[0] if arguments else 0)
        outcomes.append(
            Outcome(
                memory if new == old else scalar.store(memory, target, new),
                (result or 0) & width if "result" in outputs else 0,
                (expected or 0) & width,
                old & width if "before" in outputs else 0,
                new & width if "after" in outputs else 0,
            )
        )
    return outcomes


def any_program(site: Site) -> Program:
    """The site on the plainest values with which it may be called."""
    operands = site.constants or (0,) * site.row.arity
    for filling in (0, -1):
        call = Call(site, OBJECTS.start, operands, site.row.type.convert(filling))
        if site.allows(call.plain_value, call.arguments):
            break
    return Program(site.row.type.store(bytes(MEMORY_SIZE), call.target, filling), (call,))
