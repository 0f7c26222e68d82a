"""What each contract orders, and the shapes that put it to the test."""

from collections.abc import Iterator, Mapping, Sequence
from enum import StrEnum
from itertools import product
from typing import NamedTuple

from model.calls.rows import CallOrder, CallRow, Scope
from model.memory.armv8 import barrier
from model.memory.litmus.shapes import LOAD, STORE, End, Shape
from model.memory.litmus.test import AARCH64, LITMUS_ARCHES
from model.memory.litmus.writing import Trace, takes_lock, touches
from model.memory.rvwmo import fence_orders


class Side(StrEnum):
    """An access of the function under test, or one that its caller makes before or after the call."""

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


Pair = tuple[Side, Side]
"""The first must be ordered before the second."""
EARLIER, LATER = (Side.EARLIER_STORE, Side.EARLIER_LOAD), (Side.LATER_LOAD, Side.LATER_STORE)
OWN = (Side.OWN_LOAD, Side.OWN_STORE)


class Guarantee(NamedTuple):
    """One part of a contract: pairs of accesses that must stay in order."""

    broken: str
    """What is said of a function that does not keep it."""
    pairs: tuple[Pair, ...]
    beside: str = ""
    """For a barrier: "before" or "after" the read-modify-write that the pairs call its own."""
    rank: int = 1
    """A guarantee of a higher rank builds on those of a lower, and falls with them."""


def pairs(firsts: Sequence[Side], seconds: Sequence[Side]) -> tuple[Pair, ...]:
    return tuple(product(firsts, seconds))


NO_ACQUIRE, NO_RELEASE, NOT_FULL = "does not acquire", "does not release", "is no full barrier"
ACQUIRES = Guarantee(NO_ACQUIRE, pairs([Side.OWN_LOAD], LATER))
RELEASES = Guarantee(NO_RELEASE, pairs(EARLIER, [Side.OWN_STORE]))
# The two halves of a full barrier can be lost apart.
FULL_BEFORE = Guarantee(NOT_FULL, pairs(EARLIER, LATER) + pairs(EARLIER, [Side.OWN_LOAD]), rank=2)
FULL_AFTER = Guarantee(NOT_FULL, pairs([Side.OWN_STORE], LATER), rank=2)
SEQ_CST = Guarantee(
    "is not sequentially consistent",
    ((Side.EARLIER_SC_STORE, Side.OWN_LOAD), (Side.OWN_STORE, Side.LATER_SC_LOAD)),
    rank=2,
)
KEEPS_LOCK = Guarantee("can lose an update in spite of its lock", ((Side.OWN_LOAD, Side.OWN_STORE),), rank=0)
# C11's acquire fence also makes an acquire of a relaxed read-modify-write whose result is not used.
ACQUIRE_FENCE = (Guarantee(NO_ACQUIRE, pairs([Side.EARLIER_LOAD], LATER)), ACQUIRES._replace(beside="after"))
RELEASE_FENCE = (Guarantee(NO_RELEASE, pairs(EARLIER, [Side.LATER_STORE])),)

# fmt: off
OF_ACCESSES: dict[CallOrder, tuple[Guarantee, ...]] = {
    CallOrder.RELAXED: (),
    CallOrder.CONSUME: (ACQUIRES,),  # GCC's manual implements it as acquire.
    CallOrder.ACQUIRE: (ACQUIRES,),
    CallOrder.RELEASE: (RELEASES,),
    CallOrder.ACQ_REL: (ACQUIRES, RELEASES),
    CallOrder.SEQ_CST: (ACQUIRES, RELEASES, SEQ_CST),
    CallOrder.FULL:    (ACQUIRES, RELEASES, FULL_BEFORE, FULL_AFTER),
}
OF_BARRIERS: dict[CallOrder, tuple[Guarantee, ...]] = {
    CallOrder.RELAXED:       (),
    CallOrder.CONSUME:       ACQUIRE_FENCE,
    CallOrder.ACQUIRE:       ACQUIRE_FENCE,
    CallOrder.RELEASE:       RELEASE_FENCE,
    CallOrder.ACQ_REL:       ACQUIRE_FENCE + RELEASE_FENCE,
    CallOrder.SEQ_CST:       (FULL_BEFORE,),
    CallOrder.FULL:          (FULL_BEFORE,),
    CallOrder.READS:         (Guarantee("does not order loads", ((Side.EARLIER_LOAD, Side.LATER_LOAD),)),),
    CallOrder.WRITES:        (Guarantee("does not order stores", ((Side.EARLIER_STORE, Side.LATER_STORE),)),),
    CallOrder.BEFORE_ATOMIC: (Guarantee(NOT_FULL, pairs(EARLIER, (Side.OWN_STORE, *LATER)), beside="before"),),
    CallOrder.AFTER_ATOMIC:  (Guarantee(NOT_FULL, pairs((Side.OWN_STORE, *EARLIER), LATER), beside="after"),),
}
# fmt: on
EVERY_PAIR = ACQUIRES.pairs + RELEASES.pairs + FULL_BEFORE.pairs + FULL_AFTER.pairs


class Partners(NamedTuple):
    """Other functions' traces that a guarantee speaks of, each with a description of its origin."""

    updates: Mapping[Trace, str]
    """Relaxed read-modify-writes."""
    sc_stores: Mapping[Trace, str]
    sc_loads: Mapping[Trace, str]

    def traces_of(self, side: Side) -> Mapping[Trace, str]:
        """What the caller may run to make an access."""
        if side in OWN:
            return {(): ""}
        plain: Mapping[Trace, str] = {STORE if side.writes else LOAD: ""}
        return {Side.EARLIER_SC_STORE: self.sc_stores, Side.LATER_SC_LOAD: self.sc_loads}.get(side, plain)


NO_PARTNERS = Partners({}, {}, {})


def has_partners(row: CallRow) -> bool:
    """Whether its contract speaks of other functions."""
    if row.is_barrier:
        return any(each.beside for each in OF_BARRIERS[row.order])
    return CallOrder.SEQ_CST in (row.order, row.failure_order)


def of_path(row: CallRow, succeeds: bool, trace: Trace, smp: bool) -> Iterator[Guarantee]:
    """The guarantees for one path, weakest first."""
    # Without SMP, or for the own CPU only, it is the compiler alone that must keep order.
    if not (smp or row.scope is Scope.DEVICES) or row.scope is Scope.OWN_CPU:
        return
    if row.is_barrier:
        yield from OF_BARRIERS[row.order]
        return
    # A store may be built of a swap, and a load of a compare-and-swap, without guaranteeing more.
    absent = set()
    if row.order is CallOrder.SEQ_CST and not row.meaning.returns:
        absent.add(Side.OWN_LOAD)
    if not (succeeds and row.meaning.update):
        absent.add(Side.OWN_STORE)
    if takes_lock(trace) and not absent:
        yield KEEPS_LOCK
    for guarantee in OF_ACCESSES[row.order if succeeds else row.failure_order]:
        yield guarantee._replace(pairs=tuple(filter(absent.isdisjoint, guarantee.pairs)))


def shapes(arch: str, trace: Trace, pair: Pair, beside: str, partners: Partners) -> Iterator[tuple[Shape, str]]:
    """The shapes that test a pair, each with the partner in it. There is none if the trace lacks one of the two."""
    litmus_arch = AARCH64 if arch == "arm" else LITMUS_ARCHES[arch]  # herd7 reads the Armv8 model's tests in A64.
    middles = {trace: ""}
    if beside:
        middles = {trace + u if beside == "before" else u + trace: name for u, name in partners.updates.items()}
    before, after = map(partners.traces_of, pair)
    for earlier, middle, later in product(before, middles, after):
        if all(touches(middle, side.writes) for side in pair if side in OWN):
            first = End(1 if pair[0] in OWN else 0, pair[0].writes)
            # Nothing comes between the two halves of an update, so its write may stand for its read.
            second = End(1, pair[1].writes or touches(middle, True)) if pair[1] in OWN else End(2, pair[1].writes)
            shape = Shape(litmus_arch, (earlier, middle, later), first, second)
            yield shape, before[earlier] + middles[middle] + after[later]


def orders_devices(fences: Sequence[str], earlier_writes: bool, later_writes: bool) -> bool:
    """Whether the fences order such accesses among themselves, be they to memory or to a device."""

    def on_arm(fence: str) -> bool:
        instruction, domain, types = barrier(fence)
        covers = {"": True, "ld": not earlier_writes, "st": earlier_writes and later_writes}[types]
        return instruction in ("dmb", "dsb") and domain in ("", "osh") and covers

    kinds = product("ow" if earlier_writes else "ir", "ow" if later_writes else "ir")
    riscv = [fence for fence in fences if fence.startswith("fence")]
    return any(map(on_arm, fences)) or all(any(fence_orders(f, *pair) for f in riscv) for pair in kinds)
