"""Holds the paths of one function against its contract."""

from collections.abc import Iterator, Sequence
from itertools import product
from typing import NamedTuple

from model.calls.rows import Row, Scope
from model.isa.hart import BeyondModel
from model.memory.contracts.promises import EVERY_LINK, Link, Partners, orders_devices, promises, shapes
from model.memory.contracts.shapes import Witness, touches, witness
from model.memory.contracts.traces import reduce
from model.memory.events import Path
from model.memory.litmus.writing import Trace

NO_PARTNERS = Partners({}, {}, {})


class Way(NamedTuple):
    """One way through a function."""

    trace: Trace
    succeeds: bool
    path: Path
    """The shortest that has this trace."""


class Breach(NamedTuple):
    way: Way
    broken: str
    link: Link
    witness: Witness | None
    """None for device I/O, which no litmus test can express."""
    partner: str = ""


def ways(arch: str, row: Row, paths: Sequence[Path]) -> list[Way]:
    """Raises BeyondModel if the paths do not do what the row says, for then there is nothing to judge."""
    found: dict[tuple[Trace, bool], Way] = {}
    for path in paths:
        trace, changes = reduce(path, arch)
        succeeds = changes or not row.conditional
        found.setdefault((trace, succeeds), Way(trace, succeeds, path))
    successes = [trace for trace, succeeds in found if succeeds]
    stores = row.meaning.update is not None
    if not any(row.is_barrier or touches(trace, writes=stores) for trace in successes):
        raise BeyondModel(f"no path through it {'writes' if stores else 'reads'} its object and returns")
    if row.conditional and all(succeeds for _, succeeds in found):
        raise BeyondModel("no path through it fails and returns")
    return list(found.values())


def breaches(arch: str, row: Row, found: Sequence[Way], smp: bool, partners: Partners) -> list[Breach]:
    """The weakest promise that is broken, when it succeeds and when it fails."""
    results = []
    for succeeds in (True, False):
        tried = (each for way in found if way.succeeds == succeeds for each in _breaches(arch, row, way, smp, partners))
        results += [breach] if (breach := next(tried, None)) else []
    return results


def _breaches(arch: str, row: Row, way: Way, smp: bool, partners: Partners) -> Iterator[Breach]:
    for promise in promises(row, way.succeeds, way.trace, smp):
        for link in promise.links:
            for shape, partner in shapes(arch, way.trace, link, promise.beside, partners):
                if permitted := witness(shape):
                    yield Breach(way, promise.broken, link, permitted, partner)
        if row.scope is Scope.DEVICES:
            for first, second in promise.links:
                if not orders_devices(_fences(way), first.writes, second.writes):
                    yield Breach(way, "does not order device I/O", (first, second), None)


def strength(arch: str, row: Row, found: Sequence[Way]) -> dict[str, bool]:
    """Each link that the function might keep, in words, and whether it does on every way."""
    kept: dict[str, bool] = {}
    for way, (first, second) in product(found, EVERY_LINK):
        words = f"{first} before {second}" + " when it fails" * (not way.succeeds)
        for shape, _ in shapes(arch, way.trace, (first, second), "", NO_PARTNERS):
            kept[words] = kept.get(words, True) and not witness(shape)
        if row.scope is Scope.DEVICES and words in kept:
            kept[f"{words} on a device"] = orders_devices(_fences(way), first.writes, second.writes)
    return kept


def _fences(way: Way) -> list[str]:
    return [event.fence for event in way.path.events if event.fence]
