"""What each contract orders, and the shapes that put it to the test."""

from collections.abc import Iterator, Mapping, Sequence
from enum import StrEnum
from itertools import product
from typing import NamedTuple

from model.calls.rows import Order, Row, Scope
from model.memory.armv8 import barrier
from model.memory.contracts.shapes import DIALECTS, LOAD, STORE, End, Shape, takes_lock, touches
from model.memory.litmus.test import AARCH64
from model.memory.litmus.writing import Trace
from model.memory.rvwmo import fence_orders


class Side(StrEnum):
    EARLIER_LOAD = "an earlier load"
    EARLIER_STORE = "an earlier store"
    EARLIER_SC_STORE = "an earlier seq_cst store"
    OWN_LOAD = "its load"
    OWN_STORE = "its store"
    LATER_LOAD = "a later load"
    LATER_STORE = "a later store"
    LATER_SC_LOAD = "a later seq_cst load"

    @property
    def writes(self) -> bool:
        return self.endswith("store")


Link = tuple[Side, Side]
"""The first must be ordered before the second."""
EARLIER, LATER = (Side.EARLIER_STORE, Side.EARLIER_LOAD), (Side.LATER_LOAD, Side.LATER_STORE)
OWN = (Side.OWN_LOAD, Side.OWN_STORE)


class Promise(NamedTuple):
    broken: str
    """What is said of a function that does not keep it."""
    links: tuple[Link, ...]
    beside: str = ""
    """For a barrier: "before" or "after" the read-modify-write that the links call its own."""
    rank: int = 1
    """One of a higher rank builds on those of a lower, and falls with them."""


def links(firsts: Sequence[Side], seconds: Sequence[Side]) -> tuple[Link, ...]:
    return tuple(product(firsts, seconds))


NO_ACQUIRE, NO_RELEASE, NOT_FULL = "does not acquire", "does not release", "is no full barrier"
ACQUIRES = Promise(NO_ACQUIRE, links([Side.OWN_LOAD], LATER))
RELEASES = Promise(NO_RELEASE, links(EARLIER, [Side.OWN_STORE]))
# The two halves of a full barrier can be lost apart.
FULL_BEFORE = Promise(NOT_FULL, links(EARLIER, LATER) + links(EARLIER, [Side.OWN_LOAD]), rank=2)
FULL_AFTER = Promise(NOT_FULL, links([Side.OWN_STORE], LATER), rank=2)
SEQ_CST = Promise(
    "is not sequentially consistent",
    ((Side.EARLIER_SC_STORE, Side.OWN_LOAD), (Side.OWN_STORE, Side.LATER_SC_LOAD)),
    rank=2,
)
KEEPS_LOCK = Promise("can lose an update in spite of its lock", ((Side.OWN_LOAD, Side.OWN_STORE),), rank=0)
# C11's acquire fence also makes an acquire of a relaxed read-modify-write whose result is not used.
ACQUIRE_FENCE = (Promise(NO_ACQUIRE, links([Side.EARLIER_LOAD], LATER)), ACQUIRES._replace(beside="after"))
RELEASE_FENCE = (Promise(NO_RELEASE, links(EARLIER, [Side.LATER_STORE])),)

# fmt: off
OF_ACCESSES: dict[Order, tuple[Promise, ...]] = {
    Order.RELAXED: (),
    Order.CONSUME: (ACQUIRES,),  # GCC's manual implements it as acquire.
    Order.ACQUIRE: (ACQUIRES,),
    Order.RELEASE: (RELEASES,),
    Order.ACQ_REL: (ACQUIRES, RELEASES),
    Order.SEQ_CST: (ACQUIRES, RELEASES, SEQ_CST),
    Order.FULL:    (ACQUIRES, RELEASES, FULL_BEFORE, FULL_AFTER),
}
OF_BARRIERS: dict[Order, tuple[Promise, ...]] = {
    Order.RELAXED:       (),
    Order.CONSUME:       ACQUIRE_FENCE,
    Order.ACQUIRE:       ACQUIRE_FENCE,
    Order.RELEASE:       RELEASE_FENCE,
    Order.ACQ_REL:       ACQUIRE_FENCE + RELEASE_FENCE,
    Order.SEQ_CST:       (FULL_BEFORE,),
    Order.FULL:          (FULL_BEFORE,),
    Order.READS:         (Promise("does not order loads", ((Side.EARLIER_LOAD, Side.LATER_LOAD),)),),
    Order.WRITES:        (Promise("does not order stores", ((Side.EARLIER_STORE, Side.LATER_STORE),)),),
    Order.BEFORE_ATOMIC: (Promise(NOT_FULL, links(EARLIER, (Side.OWN_STORE, *LATER)), beside="before"),),
    Order.AFTER_ATOMIC:  (Promise(NOT_FULL, links((Side.OWN_STORE, *EARLIER), LATER), beside="after"),),
}
# fmt: on
EVERY_LINK = ACQUIRES.links + RELEASES.links + FULL_BEFORE.links + FULL_AFTER.links


class Partners(NamedTuple):
    """Other functions' traces that a promise speaks of, each with a description of its origin."""

    updates: Mapping[Trace, str]
    """Relaxed read-modify-writes."""
    sc_stores: Mapping[Trace, str]
    sc_loads: Mapping[Trace, str]


def promises(row: Row, succeeds: bool, trace: Trace, smp: bool) -> Iterator[Promise]:
    """Weakest first. Without SMP, or for the own CPU only, it is the compiler alone that must keep order."""
    if not (smp or row.scope is Scope.DEVICES) or row.scope is Scope.OWN_CPU:
        return
    if row.is_barrier:
        yield from OF_BARRIERS[row.order]
        return
    # A store may be built of a swap, and a load of a compare-and-swap, without promising more.
    absent = {
        Side.OWN_LOAD: row.order is Order.SEQ_CST and not row.meaning.returns,
        Side.OWN_STORE: not (succeeds and row.meaning.update),
    }
    locked = (KEEPS_LOCK,) * (takes_lock(trace) and not any(absent.values()))
    for promise in locked + OF_ACCESSES[row.order if succeeds else row.failure_order]:
        yield promise._replace(links=tuple(link for link in promise.links if not any(map(absent.get, link))))


def shapes(arch: str, trace: Trace, link: Link, beside: str, partners: Partners) -> Iterator[tuple[Shape, str]]:
    """The shapes that test a link, each with the partner in it. None if the trace lacks one of its ends."""
    dialect = AARCH64 if arch == "arm" else DIALECTS[arch]  # herd7 reads the Armv8 model's tests in A64.
    middles = {trace: ""}
    if beside:
        middles = {trace + u if beside == "before" else u + trace: name for u, name in partners.updates.items()}
    others = {Side.EARLIER_SC_STORE: partners.sc_stores, Side.LATER_SC_LOAD: partners.sc_loads}
    nothing: Mapping[Trace, str] = {(): ""}
    before, after = (
        nothing if side in OWN else others.get(side, {STORE if side.writes else LOAD: ""}) for side in link
    )
    for earlier, middle, later in product(before, middles, after):
        if all(touches(middle, side.writes) for side in link if side in OWN):
            parts = (earlier, middle, later)
            first = End(1 if link[0] in OWN else 0, link[0].writes)
            # Nothing comes between the two halves of an update, so its write may stand for its read.
            second = End(1, link[1].writes or touches(middle, True)) if link[1] in OWN else End(2, link[1].writes)
            yield Shape(dialect, parts, first, second), before[earlier] + middles[middle] + after[later]


def orders_devices(fences: Sequence[str], earlier_writes: bool, later_writes: bool) -> bool:
    """Whether the fences order such accesses among themselves, be they to memory or to a device."""

    def on_arm(fence: str) -> bool:
        instruction, domain, types = barrier(fence)
        covers = {"": True, "ld": not earlier_writes, "st": earlier_writes and later_writes}[types]
        return instruction in ("dmb", "dsb") and domain in ("", "osh") and covers

    kinds = product(*(("ir", "ow")[writes] for writes in (earlier_writes, later_writes)))
    riscv = [fence for fence in fences if fence.startswith("fence")]
    return any(map(on_arm, fences)) or all(any(fence_orders(f, *pair) for f in riscv) for pair in kinds)
