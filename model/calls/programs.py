"""Call sequences, and what each of their calls is permitted to leave behind."""

from typing import NamedTuple

from model.calls.meanings import always
from model.calls.rows import CallEffect, CallRow
from model.calls.sites import PlainAccess, Site, Use

MEMORY_SIZE = 64
OBJECTS = range(16, 48)
"""Where objects lie. The bytes round them are guards."""


class Call(NamedTuple):
    site: Site
    offset: int
    """Where $p points."""
    operands: tuple[int, ...]
    """Values of the site's `passed_type`."""
    plain_value: int = 0
    """What a plain store writes."""

    @property
    def arguments(self) -> tuple[int, ...]:
        """The operands as the function must take them."""
        return tuple(map(self.site.row.operand_type.convert, self.operands))

    @property
    def target(self) -> int:
        """Where the object lies. For a bit operation that is the word which holds the bit."""
        row = self.site.row
        return self.offset + self.arguments[0] // (8 * row.type.size) * row.type.size if row.bitmap else self.offset

    def memory_met(self, memory: bytes) -> bytes:
        """Memory as the function finds it, after any plain store."""
        return self.site.row.type.store(memory, self.target, self.plain_value) if self.site.stores_plainly else memory

    def is_defined_on(self, old: int) -> bool:
        """Whether the call may be made on an object that holds this value."""
        row = self.site.row
        if self.site.constants and not row.meaning.requires_if_constant(old, *self.arguments):
            return False
        return row.meaning.requires is always or bool(row.effects(old, self.arguments))


class CallSequence(NamedTuple):
    """A program of the kernel and builtins suites: the memory at the start, and the calls to make on it."""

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


def offsets(row: CallRow) -> range:
    """Where $p may point."""
    return OBJECTS[:: len(OBJECTS) if row.bitmap else row.type.size]


def permitted(call: Call, memory: bytes) -> list[CallOutcome]:
    """Empty if the call may not be made. A site retries a weak call, so that has to succeed in the end."""
    row, met = call.site.row, call.memory_met(memory)
    old = row.type.load(met, call.target)
    if not call.is_defined_on(old):
        return []
    return [outcome_of(call, met, old, effect) for effect in row.effects(old, call.arguments, spurious=False)]


def outcome_of(call: Call, met: bytes, old: int, effect: CallEffect) -> CallOutcome:
    """What the site leaves if its call meets this memory, in which the object holds `old`, and has this effect."""
    site, (stored, result, expected) = call.site, effect
    width = (1 << 128 if site.row.type.size == 16 else 1 << 64) - 1
    new = old if stored is None or site.plain is PlainAccess.STORE_STORE else stored
    if site.use is Use.COMPARED:
        result = result == (call.arguments[0] if call.operands else 0)
    return CallOutcome(
        met if new == old else site.row.type.store(met, call.target, new),
        (result or 0) & width if "result" in site.outputs else 0,
        (expected or 0) & width,
        old & width if "before" in site.outputs else 0,
        new & width if "after" in site.outputs else 0,
    )


def any_program(site: Site) -> CallSequence:
    """The site on the plainest values with which it may be called."""
    operands = site.constants or (0,) * site.row.arity
    for filling in (0, -1):
        call = Call(site, OBJECTS.start, operands, site.row.type.convert(filling))
        if call.is_defined_on(call.plain_value):
            break
    return CallSequence(site.row.type.store(bytes(MEMORY_SIZE), call.target, filling), (call,))
