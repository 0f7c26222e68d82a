"""Call sites and the programs that run them.

Hypothesis draws the sequences. The sites do not depend on the run's seed, so that they can stay compiled, and the
sweep of one site over many values is bulk that a seed expands.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import cycle
from math import lcm
from random import Random
from typing import NamedTuple, TypeVar

from hypothesis import strategies as st

from model.bits import mask
from model.calls.builtins import is_builtin, signed_twin
from model.calls.programs import MEMORY_SIZE, OBJECTS, Call, CallSequence, offsets, permitted
from model.calls.rows import CallOrder, CallRow
from model.calls.sites import Passing, Site, passings, plain_accesses, uses
from model.strategies.values import interesting, near_miss, one_in, upper_bits

T = TypeVar("T")
LONGEST = 32
ATTEMPTS = 64
"""How often a sweep tries for values with which a call may be made: a lock must be free, a flag 0 or 1."""


class SiteCount(NamedTuple):
    """The least number of sites to make."""

    per_row: int
    per_family: int
    """For the rows of one family on one type, which mostly differ in their order alone."""


def assign_sites(rows: Iterable[CallRow], builds: int, count: SiteCount, layout: int) -> list[list[Site]]:
    """The sites of each build. Given enough, every build gets every way of passing, for each family and type."""
    families = defaultdict(list)
    for row in rows:
        families[row.family, row.type, row.pointee].append(row)
    assigned: list[list[Site]] = [[] for _ in range(builds)]
    for family in families.values():
        random = Random(f"{layout} {family[0].name}")
        members, ways = _shuffled(random, family), _shuffled(random, passings(family[0]))
        order = _shuffled(random, assigned)
        # A fully ordered row can take more kinds of plain access than the rest.
        plains = {row.order is CallOrder.FULL: cycle(_shuffled(random, plain_accesses(row))) for row in members}
        for turn in range(max(count.per_row * len(members), count.per_family)):
            row, passing = members[turn % len(members)], ways[turn % len(ways)]
            plain = next(plains[row.order is CallOrder.FULL])
            if turn % len(members) == len(members) - 1:
                random.shuffle(members)
            if is_builtin(row) and one_in(random, 2):
                row = signed_twin(row)
            constants = tuple(_constant(random, row) for _ in range(row.arity)) if passing is Passing.CONSTANT else ()
            use = random.choice([uses(row)[0], *uses(row)])
            # The builds move on by one whenever the pairs of way and build would start to repeat.
            build = (turn + turn // lcm(len(ways), builds)) % builds
            order[build].append(Site(row, passing, use, plain, constants))
    return [list(dict.fromkeys(sites)) for sites in assigned]


def sweep(random: Random, site: Site, runs: int) -> Iterator[CallSequence]:
    """The site alone, at each offset in turn, on each extreme value and then on others."""
    scalar, places = site.row.type, offsets(site.row)
    sign, start = 1 << 8 * scalar.size - 1, random.randrange(len(places))
    extremes = (sign, sign - 1, 0, -1, 1)
    for run in range(runs):
        for attempt in range(ATTEMPTS):
            extreme = run < len(extremes) and not attempt
            old = scalar.convert(extremes[run] if extreme else _old_value(random, site))
            call = _call(random, site, places[(start + run) % len(places)], old, hits=extreme)
            if call.is_defined_on(old):
                memory = _background(random)
                yield CallSequence(memory if site.stores_plainly else scalar.store(memory, call.target, old), (call,))
                break


def sequences(sites: Sequence[Site]) -> st.SearchStrategy[CallSequence]:
    """Calls on one block of memory, whose operands are drawn in view of what the earlier calls leave there."""

    # The sites are no argument of the composite, because Hypothesis would spend time on describing them.
    @st.composite
    def sequence(draw: st.DrawFn) -> CallSequence:
        random = draw(st.randoms())
        start = memory = _background(random)
        calls = []
        for _ in range(2 + random.randrange(LONGEST - 1)):
            site = random.choice(sites)
            scalar, offset = site.row.type, random.choice(offsets(site.row))
            old = scalar.convert(_old_value(random, site)) if site.stores_plainly else scalar.load(memory, offset)
            call = _call(random, site, offset, old)
            if outcomes := permitted(call, memory):
                calls.append(call)
                memory = outcomes[0].memory
        return CallSequence(start, tuple(calls))

    return sequence()


def _shuffled(random: Random, items: Sequence[T]) -> list[T]:
    return random.sample(items, len(items))


def _background(random: Random) -> bytes:
    """Memory in which a stray one, a stray zero or a stray copy shows."""
    filling = random.choice((b"\0", b"\xff", None, None, None))
    return filling * MEMORY_SIZE if filling else random.randbytes(MEMORY_SIZE)


def _constant(random: Random, row: CallRow) -> int:
    if row.bitmap:
        return _bit_number(random)
    # Instructions have special forms for zero, and for small numbers of either sign.
    small = random.choice((0, 1, -1, random.randrange(-4097, 4097)))
    return row.type.convert(small if one_in(random, 2) else interesting(random, row.type.size))


def _bit_number(random: Random) -> int:
    return 32 * random.randrange(len(OBJECTS) // 4) + random.choice((0, 31, random.randrange(32)))


def _old_value(random: Random, site: Site) -> int:
    """A value for the object, and often one that the operands can equal although they are fixed or narrow."""
    size = site.row.type.size
    if site.constants and not site.row.bitmap and random.randrange(10) < 7:
        return _related(random, random.choice(site.constants), size)
    value = interesting(random, size)
    return site.passed_type.convert(value) if site.passing is Passing.NARROWER and random.randrange(10) < 6 else value


def _related(random: Random, value: int, size: int) -> int:
    """A value that has nothing to do with this one, equals it, nearly does, or cancels it."""
    match random.randrange(10):
        case 0 | 1 | 2 | 3:
            return interesting(random, size)
        case 4 | 5 | 6:
            return value
        case 7 | 8:
            return value ^ near_miss(random, size)
    return -value


def _call(random: Random, site: Site, offset: int, old: int, hits: bool = False) -> Call:
    """A call on an object that holds `old`. If it `hits`, the operand that is compared equals that."""
    row, scalar = site.row, site.row.operand_type
    if site.constants:
        return Call(site, offset, site.constants, old)
    if row.bitmap:
        values = [_bit_number(random)]
    else:
        values = [_related(random, old, scalar.size) for _ in range(row.arity)]
        if hits and row.compared is not None:
            values[row.compared] = old
    if site.passing is Passing.TRUNCATED:
        operands = [value & mask(scalar.size) | upper_bits(random, scalar.size, 8) for value in values]
    else:
        operands = [site.passed_type.convert(scalar.convert(value)) for value in values]
    return Call(site, offset, tuple(operands), old)
