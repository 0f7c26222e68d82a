"""Which failures are one fault. The calls that a fault spoils share a component that the sound calls lack.

A component costs what it takes to describe the failures by it: a price for the fault, one for each condition that
the fault needs, and more the less certainly the calls that meet those conditions fail. The cheapest is blamed.
"""

from collections import defaultdict
from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from math import log
from typing import NamedTuple

from model.calls.rows import CallRow
from model.calls.sites import Site

FAULT, CONDITION = 6.0, 1.5
"""In nats. At this price, failures in one call of a hundred are still taken for one fault."""


class Component(NamedTuple):
    """Something that a function is made of, such as a line of a header."""

    rank: int
    """Of the components that explain some failures equally well, the lowest is named."""
    name: str


class SiteResult(NamedTuple):
    """Whether one site failed in one build."""

    site: Site
    build: tuple[str, ...]
    """The compiler, its level and so on."""
    failed: bool

    @property
    def conditions(self) -> tuple[Hashable, ...]:
        site = self.site
        return (*site.row.type, site.passing, site.use, site.plain, *self.build)


Calls = int
"""A set of results, with a bit for each."""


def origins(results: Sequence[SiteResult], components: Mapping[CallRow, Collection[Component]]) -> dict[CallRow, str]:
    """The name of a faulty component, for each row that has one."""
    of_row = defaultdict[CallRow, Calls](int)
    meeting = [defaultdict[Hashable, Calls](int) for _ in results[0].conditions] if results else []
    for index, result in enumerate(results):
        of_row[result.site.row] |= 1 << index
        for kind, condition in zip(meeting, result.conditions, strict=True):
            kind[condition] |= 1 << index
    having = defaultdict[Component, Calls](int)
    for row, calls in of_row.items():
        for component in components.get(row, ()):
            having[component] |= calls
    # Components that always go together cannot be told apart.
    candidates = {having[component]: component for component in sorted(having, reverse=True)}
    failed = sum(1 << index for index, result in enumerate(results) if result.failed)
    kinds = [list(each.values()) for each in meeting]

    blamed, left = list[Calls](), failed
    while costs := {each: _cost(each & left, each & ~failed, kinds) for each in candidates if each & left}:
        best = min(costs, key=lambda each: (costs[each], -each.bit_count(), candidates[each]))
        # A function that is built on a faulty component needs no fault of its own.
        blamed = [*(earlier for earlier in blamed if earlier & failed & ~best), best]
        left &= ~best
    return {row: candidates[each].name for each in reversed(blamed) for row, calls in of_row.items() if calls & each}


def _cost(failed: Calls, passed: Calls, kinds: Iterable[Iterable[Calls]]) -> float:
    """The cost for each failure. A condition is taken on if it rules out enough of the calls that passed."""
    count, price = failed.bit_count(), FAULT
    for kind in kinds:
        alike = passed & sum(calls for calls in kind if calls & failed)
        if CONDITION + _uncertainty(count, alike.bit_count()) < _uncertainty(count, passed.bit_count()):
            passed, price = alike, price + CONDITION
    return (price + _uncertainty(count, passed.bit_count())) / count


def _uncertainty(failures: int, passes: int) -> float:
    return sum(count * log((failures + passes) / count) for count in (failures, passes) if count)
