"""Which instructions must have lost their order, for a litmus test to end in a forbidden state."""

from collections.abc import Callable, Iterable, Sequence
from itertools import combinations
from typing import NamedTuple

from model.isa.program import Instruction
from model.isa.rows import Kind
from model.memory.armv8 import is_barrier
from model.memory.events import Action, Atomic, Event
from model.memory.execution import Execution, Model
from model.memory.litmus.judge import judge
from model.memory.litmus.test import Litmus, State

Lapse = Callable[[Event, Event], bool]
"""Picks the pairs of one thread's events, the earlier first, whose program order is to count for nothing."""


def _is_store(event: Event) -> bool:
    return event.action is Action.WRITE and event.atomic is Atomic.NO


def _is_load(event: Event) -> bool:
    return event.action is Action.READ and not event.atomic.is_amo


def _acquire_passes_release(earlier: Event, later: Event) -> bool:
    acquires_only = later.order.acquire and not later.order.release
    return _is_store(earlier) and earlier.order.release and _is_load(later) and acquires_only


def _load_passes_dsb_st(earlier: Event, later: Event) -> bool:
    return is_barrier(("dsb",), "st", earlier.fence) and _is_load(later)


def _releasing_load_passes_store(earlier: Event, later: Event) -> bool:
    return _is_store(earlier) and _is_load(later) and later.atomic is Atomic.NO and later.order.release


def _load_passes_acquiring_store(earlier: Event, later: Event) -> bool:
    return _is_store(earlier) and earlier.order.acquire and _is_load(later)


LAPSES: dict[str, Lapse] = {
    "a load-acquire passed a store-release": _acquire_passes_release,
    "a load passed a store and a DSB ST": _load_passes_dsb_st,
    "a load with the rl bit passed a store": _releasing_load_passes_store,
    "a load passed a store with the aq bit": _load_passes_acquiring_store,
}
"""Narrow ways to go wrong, by which one fault can be told from another."""


class Blame(NamedTuple):
    thread: int
    instructions: tuple[Instruction, ...]
    """A fence, or accesses that are ordered without one."""
    lapses: tuple[str, ...]
    """Those of LAPSES that explain the state with no other fault."""

    @property
    def is_fence(self) -> bool:
        return self.instructions[0].variant.kind is Kind.FENCE


def blames(test: Litmus, model: Model, state: State) -> list[Blame]:
    """One for each thread whose reordering alone would give the state."""
    threads = (_Thread(test, model, state, number) for number in range(len(test.programs)))
    return [thread.blame() for thread in threads if thread.explains([lambda earlier, later: True])]


class _Thread(NamedTuple):
    test: Litmus
    model: Model
    state: State
    number: int

    def explains(self, lapses: Sequence[Lapse]) -> bool:
        def permits(sound: Execution) -> bool:
            lax, events = Execution(sound.paths, sound.writes, sound.reads_from), sound.events
            own = ((a, b) for a, b in sound.po if sound.places[a][0] == self.number)
            lost = sound.relation((a, b) for a, b in own if any(lapse(events[a], events[b]) for lapse in lapses))
            lax.po, lax.po_loc = sound.po - lost, sound.po_loc
            return self.model.permits(lax)

        return self.state in judge(self.test, Model(self.model.name, {"all, less the lapses": permits})).states

    def blame(self) -> Blame:
        names = self._narrow_lapses()
        # Where those do not explain it, what else it takes is to blame.
        granted = [] if names else list(LAPSES.values())
        code = dict(enumerate(self.test.programs[self.number].instructions))
        fences = [pc for pc, each in code.items() if each.variant.kind is Kind.FENCE]
        for first in reversed(range(len(fences))):
            if self.explains([*granted, _touching(fences[first:])]):
                return Blame(self.number, (code[fences[first]],), names)
        accesses = [pc for pc, each in code.items() if each.variant.access]
        needed = [pc for pc in accesses if self.explains([*granted, _touching([pc, *fences])])]
        exclusives = [pc for pc in accesses if code[pc].variant.kind in (Kind.LOAD_RESERVED, Kind.STORE_CONDITIONAL)]
        if set(needed) & set(exclusives):
            needed = sorted({*needed, *exclusives})
        return Blame(self.number, tuple(code[pc] for pc in (needed if len(needed) > 1 else accesses)), names)

    def _narrow_lapses(self) -> tuple[str, ...]:
        """As few as explain the state."""
        if not self.explains(list(LAPSES.values())):
            return ()
        choices = (names for count in range(1, len(LAPSES) + 1) for names in combinations(LAPSES, count))
        return next(names for names in choices if self.explains([LAPSES[name] for name in names]))


def _touching(pcs: Iterable[int]) -> Lapse:
    chosen = set(pcs)
    return lambda earlier, later: earlier.pc in chosen or later.pc in chosen
