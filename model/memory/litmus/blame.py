"""Which instructions must have lost their order, for a litmus test to end in a forbidden state."""

from collections.abc import Callable, Iterable, Sequence
from copy import copy
from itertools import combinations
from typing import NamedTuple

from model.isa.program import Instruction
from model.isa.rows import Kind
from model.isa.syntax import show
from model.memory.armv8 import is_barrier
from model.memory.events import Event, MemoryOp
from model.memory.execution import Candidate, Model
from model.memory.litmus.judge import judge
from model.memory.litmus.test import FinalState, Litmus

Reordering = Callable[[Event, Event], bool]
"""Picks the pairs of one thread's events, the earlier first, whose program order is to count for nothing."""
STORE, LOADS = MemoryOp.STORE, (MemoryOp.LOAD, MemoryOp.LOAD_RESERVED)

REORDERINGS: dict[str, Reordering] = {
    "a load-acquire passed a store-release": lambda a, b: (
        a.op is STORE and a.order.release and b.op in LOADS and b.order.acquire and not b.order.release
    ),
    "a load passed a store and a DSB ST": lambda a, b: is_barrier(("dsb",), "st", a.fence) and b.op in LOADS,
    "a load with the rl bit passed a store": lambda a, b: a.op is STORE and b.op is MemoryOp.LOAD and b.order.release,
    "a load passed a store with the aq bit": lambda a, b: a.op is STORE and a.order.acquire and b.op in LOADS,
}
"""Narrow kinds of reordering, by which one fault can be told from another."""


class Blame(NamedTuple):
    """The instructions of one thread whose reordering explains a forbidden state."""

    thread: int
    instructions: tuple[Instruction, ...]
    """A fence, or accesses that are ordered without one."""
    reorderings: tuple[str, ...]
    """Those of REORDERINGS that explain the state with no other fault."""

    @property
    def is_fence(self) -> bool:
        return self.instructions[0].variant.kind is Kind.FENCE


def subject_of(instructions: Sequence[Instruction]) -> str:
    """How a finding names them: a fence with its operands, and an access without."""
    return "; ".join(show(each) if each.variant.kind is Kind.FENCE else each.variant.mnemonic for each in instructions)


def blames(test: Litmus, state: FinalState) -> list[Blame]:
    """A blame for each thread whose reordering alone would give the state."""
    threads = (_SuspectThread(test, state, number) for number in range(len(test.programs)))
    return [thread.blame() for thread in threads if thread.explains([lambda earlier, later: True])]


class _SuspectThread(NamedTuple):
    test: Litmus
    state: FinalState
    number: int

    def explains(self, reorderings: Sequence[Reordering]) -> bool:
        """Whether the model permits the state once this thread may be reordered so."""

        def permits(sound: Candidate) -> bool:
            lax, events = copy(sound), sound.events
            own = ((a, b) for a, b in sound.po if sound.places[a][0] == self.number)
            lost = sound.relation((a, b) for a, b in own if any(picks(events[a], events[b]) for picks in reorderings))
            lax.po = sound.po - lost
            return self.test.arch.model.permits(lax)

        return self.state in judge(self.test, Model("weakened", {"all axioms": permits})).states

    def blame(self) -> Blame:
        names = self._narrow_reorderings()
        # Where those do not explain it, what else it takes is to blame.
        granted = [] if names else list(REORDERINGS.values())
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

    def _narrow_reorderings(self) -> tuple[str, ...]:
        """The names of as few REORDERINGS as explain the state, or none if they cannot."""
        if not self.explains(list(REORDERINGS.values())):
            return ()
        choices = (names for count in range(1, len(REORDERINGS) + 1) for names in combinations(REORDERINGS, count))
        return next(names for names in choices if self.explains([REORDERINGS[name] for name in names]))


def _touching(pcs: Iterable[int]) -> Reordering:
    chosen = set(pcs)
    return lambda earlier, later: earlier.pc in chosen or later.pc in chosen
