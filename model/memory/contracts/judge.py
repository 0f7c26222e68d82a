"""Holds the paths of one function against its contract."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import product
from typing import NamedTuple

from model.calls.rows import CallOrder, CallRow, Scope
from model.memory.contracts import guarantees
from model.memory.contracts.guarantees import EVERY_PAIR, NO_PARTNERS, Guarantee, Pair, Partners, orders_devices, shapes
from model.memory.contracts.traces import TracedPath
from model.memory.litmus.shapes import Witness, witness


class BrokenGuarantee(NamedTuple):
    """A guarantee that a path does not keep, with the first of its pairs that can be reordered."""

    path: TracedPath
    guarantee: Guarantee
    pair: Pair
    witness: Witness | None
    """None for device I/O, which no litmus test can express."""
    partner: str
    kept: Mapping[Pair, bool]
    """Whether each of the guarantee's pairs stays in order on all the paths that succeed, or all that fail."""


def broken_guarantees(
    arch: str, row: CallRow, paths: Sequence[TracedPath], smp: bool, partners: Partners
) -> list[BrokenGuarantee]:
    """Those that are broken when it succeeds, then when it fails. One that only falls with a weaker one is left out."""
    results = []
    for succeeds in (True, False):
        asked: dict[Guarantee, list[TracedPath]] = defaultdict(list)
        for path in (path for path in paths if path.succeeds == succeeds):
            for guarantee in guarantees.of_path(row, succeeds, path.trace, smp):
                asked[guarantee].append(path)
        broken: list[BrokenGuarantee] = []
        for guarantee in sorted(asked, key=lambda guarantee: guarantee.rank):
            falls_with_another = broken and broken[0].guarantee.rank < guarantee.rank
            if not falls_with_another and (found := _on_memory(arch, guarantee, asked[guarantee], partners)):
                broken.append(found)
        if row.scope is Scope.DEVICES and not broken:
            broken += filter(None, (_on_devices(*each) for each in asked.items()))
        results += broken
    return results


def _on_memory(arch: str, asked: Guarantee, paths: Sequence[TracedPath], partners: Partners) -> BrokenGuarantee | None:
    kept: dict[Pair, bool] = {}
    first = None
    for path, pair in product(paths, asked.pairs):
        for shape, partner in shapes(arch, path.trace, pair, asked.beside, partners):
            if kept.setdefault(pair, True) and (permitted := witness(shape)):
                kept[pair] = False
                first = first or BrokenGuarantee(path, asked, pair, permitted, partner, kept)
    return first


def _on_devices(asked: Guarantee, paths: Sequence[TracedPath]) -> BrokenGuarantee | None:
    for path, pair in product(paths, asked.pairs):
        if not orders_devices(path.fences, pair[0].writes, pair[1].writes):
            return BrokenGuarantee(path, asked._replace(broken="does not order device I/O"), pair, None, "", {})
    return None


def is_seq_cst(arch: str, row: CallRow, paths: Sequence[TracedPath], partners: Partners) -> bool:
    """Whether these paths would do if the function promised seq_cst, and no more."""
    as_seq_cst = replace(row, order=CallOrder.SEQ_CST, failure_order=CallOrder.SEQ_CST)
    return not broken_guarantees(arch, as_seq_cst, paths, True, partners)


def strength(arch: str, row: CallRow, paths: Sequence[TracedPath]) -> dict[str, bool]:
    """Each pair that the function might keep in order, in words, and whether it does on every path."""
    kept: dict[str, bool] = {}
    for path, (first, second) in product(paths, EVERY_PAIR):
        words = f"{first} before {second}" if path.succeeds else f"{first} before {second} when it fails"
        for shape, _ in shapes(arch, path.trace, (first, second), "", NO_PARTNERS):
            kept[words] = kept.get(words, True) and not witness(shape)
        if row.scope is Scope.DEVICES and words in kept:
            words += " on a device"
            kept[words] = kept.get(words, True) and orders_devices(path.fences, first.writes, second.writes)
    return kept
