"""Holds the paths of one function against its contract."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import product
from typing import NamedTuple

from model.calls.rows import Order, Row, Scope
from model.isa.hart import BeyondModel
from model.memory.contracts.promises import EVERY_LINK, Link, Partners, Promise, orders_devices, promises, shapes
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
    """A broken promise, with the first of its links that is not kept."""

    way: Way
    promise: Promise
    link: Link
    witness: Witness | None
    """None for device I/O, which no litmus test can express."""
    partner: str
    kept: Mapping[Link, bool]
    """Whether each of its links is kept on every way with this outcome."""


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
    """Every promise that is broken when it succeeds, or when it fails, but those that only fall with another."""
    results = []
    for succeeds in (True, False):
        asked: dict[Promise, list[Way]] = defaultdict(list)
        for way in (way for way in found if way.succeeds == succeeds):
            for promise in promises(row, succeeds, way.trace, smp):
                asked[promise].append(way)
        broken: list[Breach] = []
        for promise in sorted(asked, key=lambda promise: promise.rank):
            falls_with_another = broken and broken[0].promise.rank < promise.rank
            if not falls_with_another and (breach := _breach(arch, promise, asked[promise], partners)):
                broken.append(breach)
        if row.scope is Scope.DEVICES and not broken:
            broken += filter(None, (_device_breach(*each) for each in asked.items()))
        results += broken
    return results


def _breach(arch: str, promise: Promise, found: Sequence[Way], partners: Partners) -> Breach | None:
    kept: dict[Link, bool] = {}
    first = None
    for way, link in product(found, promise.links):
        for shape, partner in shapes(arch, way.trace, link, promise.beside, partners):
            if kept.setdefault(link, True) and (permitted := witness(shape)):
                kept[link] = False
                first = first or Breach(way, promise, link, permitted, partner, kept)
    return first


def _device_breach(promise: Promise, found: Sequence[Way]) -> Breach | None:
    for way, (first, second) in product(found, promise.links):
        if not orders_devices(_fences(way), first.writes, second.writes):
            return Breach(way, promise._replace(broken="does not order device I/O"), (first, second), None, "", {})
    return None


def is_seq_cst(arch: str, row: Row, found: Sequence[Way], partners: Partners) -> bool:
    """Whether these ways would do if the function promised seq_cst, and no more."""
    return not breaches(arch, replace(row, order=Order.SEQ_CST, failure_order=Order.SEQ_CST), found, True, partners)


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
