"""Call sites, which are dealt out once so that they can stay compiled, and programs, which are drawn afresh."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import cycle
from math import lcm
from random import Random
from typing import NamedTuple, TypeVar

from hypothesis import strategies as st

from model.bits import mask
from model.calls.builtins import ATOMIC, SYNC, signed_twin
from model.calls.integers import Integer
from model.calls.programs import (
    MEMORY_SIZE,
    OBJECTS,
    Call,
    CallSequence,
    Passing,
    Site,
    offsets,
    passings,
    permitted,
    plain_accesses,
    uses,
)
from model.calls.rows import CallOrder, CallRow
from model.strategies.values import interesting, near_miss, upper_bits

T = TypeVar("T")
LONGEST = 12
BITS = 8 * len(OBJECTS)
ATTEMPTS = 64
"""At values with which a call may be made: a lock must be free, a flag 0 or 1."""


class Depth(NamedTuple):
    """The least number of sites."""

    per_row: int
    per_kin: int
    """Kin are the rows of one family on one type, which mostly differ in their order alone."""


def deal(rows: Iterable[CallRow], builds: int, depth: Depth, layout: int) -> list[list[Site]]:
    """The sites for each build. Kin take turns until each arrival has met each build."""
    kins = defaultdict(list)
    for row in rows:
        kins[row.family, row.type, row.pointee].append(row)
    hands: list[list[Site]] = [[] for _ in range(builds)]
    for first, *others in kins.values():
        random = Random(f"{layout} {first.name}")
        members = _shuffled(random, [first, *others])
        ways, order = _shuffled(random, passings(first)), _shuffled(random, hands)
        pairs = lcm(len(ways), builds)
        # A fully ordered row can take more kinds than the rest.
        plains = {row.order is CallOrder.FULL: cycle(_shuffled(random, plain_accesses(row))) for row in members}
        for turn in range(max(depth.per_row * len(members), depth.per_kin)):
            row, passing = members[turn % len(members)], ways[turn % len(ways)]
            plain = next(plains[row.order is CallOrder.FULL])
            if turn % len(members) == len(members) - 1:
                random.shuffle(members)
            if row.source in (SYNC, ATOMIC) and random.random() < 0.5:
                row = signed_twin(row)
            constants = tuple(_constant(random, row) for _ in range(row.arity * (passing is Passing.CONSTANT)))
            use = random.choice([uses(row)[0], *uses(row)])
            order[(turn + turn // pairs) % builds].append(Site(row, passing, use, plain, constants))
    return [list(dict.fromkeys(hand)) for hand in hands]


def sweep(random: Random, site: Site, runs: int) -> Iterator[CallSequence]:
    """The site alone, at each offset in turn, on each extreme value and then on others."""
    scalar, places = site.row.type, offsets(site.row)
    sign, start = 1 << 8 * scalar.size - 1, random.randrange(len(places))
    extremes = (sign, sign - 1, 0, -1, 1)
    for run in range(runs):
        for attempt in range(ATTEMPTS):
            extreme = run < len(extremes) and not attempt
            old = extremes[run] if extreme else _old_value(random, site)
            call = _call(random, site, places[(start + run) % len(places)], scalar.convert(old), extreme)
            memory = _background(random)
            if not site.stores_plainly:
                memory = scalar.store(memory, call.target, old)
            if site.allows(call.plain_value, call.arguments):
                yield CallSequence(memory, (call,))
                break


class Sketch(NamedTuple):
    """A call sequence without its values: the number of each site, and where in memory it works."""

    calls: tuple[tuple[int, int], ...]
    seed: int


def sketches(sites: int) -> st.SearchStrategy[Sketch]:
    calls = st.integers(0, sites * len(OBJECTS) - 1).map(lambda choice: divmod(choice, sites)[::-1])
    return st.builds(Sketch, st.lists(calls, min_size=2, max_size=LONGEST).map(tuple), st.integers(0, mask(4)))


def fill(sketch: Sketch, sites: Sequence[Site], runs: int) -> Iterator[CallSequence]:
    """Programs whose operands are chosen in view of what the earlier calls leave in memory."""
    random = Random(sketch.seed)
    for _ in range(runs):
        start = memory = _background(random)
        calls = []
        for number, place in sketch.calls:
            site = sites[number]
            places = offsets(site.row)
            offset = places[place * len(places) // len(OBJECTS)]
            old = _old_value(random, site) if site.stores_plainly else site.row.type.load(memory, offset)
            call = _call(random, site, offset, site.row.type.convert(old))
            if outcomes := permitted(call, memory):
                calls.append(call)
                memory = outcomes[0].memory
        yield CallSequence(start, tuple(calls))


def _shuffled(random: Random, items: Sequence[T]) -> list[T]:
    return random.sample(items, len(items))


def _background(random: Random) -> bytes:
    """Neighbours that show a stray one, a stray zero, or a stray copy."""
    roll = random.random()
    return random.randbytes(MEMORY_SIZE) if roll < 0.6 else (b"\0" if roll < 0.8 else b"\xff") * MEMORY_SIZE


def _constant(random: Random, row: CallRow) -> int:
    if row.bitmap:
        return _bit_number(random)
    # Instructions have special forms for zero, and for small numbers of either sign.
    small = random.choice((0, 1, -1, random.randrange(-4097, 4097)))
    return row.type.convert(small if random.random() < 0.5 else interesting(random, row.type.size))


def _bit_number(random: Random) -> int:
    return random.randrange(0, BITS, 32) + random.choice((0, 31, random.randrange(32)))


def _old_value(random: Random, site: Site) -> int:
    """Often one that the operands can equal, although they are fixed or narrow."""
    size = site.row.type.size
    if site.constants and not site.row.bitmap and random.random() < 0.7:
        return _related(random, random.choice(site.constants), site.row.type)
    value = interesting(random, size)
    return site.carrier.convert(value) if site.passing is Passing.NARROWER and random.random() < 0.6 else value


def _related(random: Random, value: int, scalar: Integer) -> int:
    """A value that equals this one, nearly does, cancels it, or has nothing to do with it."""
    roll = random.random()
    if roll < 0.5:
        return value if roll < 0.3 else value ^ near_miss(random, scalar.size)
    return -value if roll < 0.6 else interesting(random, scalar.size)


def _call(random: Random, site: Site, offset: int, old: int, hits: bool = False) -> Call:
    row = site.row
    if site.constants:
        return Call(site, offset, site.constants, old)
    if row.bitmap:
        values = [_bit_number(random)]
    else:
        values = [_related(random, old, row.type) for _ in range(row.arity)]
        if hits and row.compared is not None:
            values[row.compared] = old
    scalar, carrier = row.operand_type, site.carrier
    if site.passing is Passing.TRUNCATED:
        operands = [value & mask(scalar.size) | upper_bits(random, scalar.size, 8) for value in values]
    else:
        operands = [carrier.convert(scalar.convert(value)) for value in values]
    return Call(site, offset, tuple(operands), old)
