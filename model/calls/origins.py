"""Which failures are one fault. The calls that a fault spoils share a part that the sound calls lack.

A suspect costs what it takes to describe the failures by it: a price for the fault, one for each condition that
the fault needs, and more the less certainly the calls that meet those conditions fail. The cheapest is blamed.
"""

from collections import defaultdict
from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from math import log
from typing import NamedTuple

from model.calls.programs import Site
from model.calls.rows import CallRow

FAULT, CONDITION = 6.0, 1.5
"""In nats. At this price, failures in one call of a hundred are still taken for one fault."""


class Component(NamedTuple):
    """Something that a function is made of, such as a line of a header."""

    rank: int
    """Of the parts that explain some failures equally well, the lowest is named."""
    name: str


class SiteResult(NamedTuple):
    site: Site
    build: tuple[str, ...]
    """The compiler, its level and so on."""
    failed: bool

    @property
    def conditions(self) -> tuple[Hashable, ...]:
        site = self.site
        return (*site.row.type, site.passing, site.use, site.plain, *self.build)


Calls = int
"""A set of verdicts, with a bit for each."""


def origins(verdicts: Sequence[SiteResult], parts: Mapping[CallRow, Collection[Component]]) -> dict[CallRow, str]:
    """The name of a faulty part, for each row that has one."""
    of_row, meeting = defaultdict[CallRow, Calls](int), defaultdict[int, defaultdict[Hashable, Calls]](_no_calls)
    for index, verdict in enumerate(verdicts):
        of_row[verdict.site.row] |= 1 << index
        for kind, condition in enumerate(verdict.conditions):
            meeting[kind][condition] |= 1 << index
    having = defaultdict[Component, Calls](int)
    for row, calls in of_row.items():
        for part in parts.get(row, ()):
            having[part] |= calls
    # Parts that always go together cannot be told apart.
    suspects = {having[part]: part for part in sorted(having, reverse=True)}
    failed = sum(1 << index for index, verdict in enumerate(verdicts) if verdict.failed)
    kinds = [list(each.values()) for each in meeting.values()]

    blamed, left = list[Calls](), failed
    while costs := {each: _cost(each & left, each & ~failed, kinds) for each in suspects if each & left}:
        best = min(costs, key=lambda each: (costs[each], -each.bit_count(), suspects[each]))
        # A function that is built on a faulty part needs no fault of its own.
        blamed = [*(earlier for earlier in blamed if earlier & failed & ~best), best]
        left &= ~best
    return {row: suspects[each].name for each in reversed(blamed) for row, calls in of_row.items() if calls & each}


def _no_calls() -> defaultdict[Hashable, Calls]:
    return defaultdict(int)


def _cost(failed: Calls, passed: Calls, kinds: Iterable[Iterable[Calls]]) -> float:
    """For each failure. A condition is taken on if it rules out enough of the calls that passed."""
    count, price = failed.bit_count(), FAULT
    for kind in kinds:
        alike = passed & sum(calls for calls in kind if calls & failed)
        if CONDITION + _uncertainty(count, alike.bit_count()) < _uncertainty(count, passed.bit_count()):
            passed, price = alike, price + CONDITION
    return (price + _uncertainty(count, passed.bit_count())) / count


def _uncertainty(failures: int, passes: int) -> float:
    return sum(count * log((failures + passes) / count) for count in (failures, passes) if count)
