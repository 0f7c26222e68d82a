"""Who is at fault: the barrier that a function lacks, or the thread of a litmus test that was reordered."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress

from cross.calls.compilers import Builtins
from model.calls.rows import CallOrder, CallRow
from model.isa.hart import BeyondModel
from model.memory.contracts.guarantees import FULL_BEFORE, KEEPS_LOCK, NO_PARTNERS, NO_RELEASE
from model.memory.contracts.judge import BrokenGuarantee, broken_guarantees
from model.memory.litmus.blame import Blame, blames, subject_of
from model.memory.litmus.test import FinalState, Litmus
from qemu_runner.suites.ordering.compiled import Caller, Compiled

FULL_BARRIERS = (Caller("smp_mb"), Caller("__sync_synchronize"))


def origin_of(own: Compiled, row: CallRow, broken: Sequence[BrokenGuarantee]) -> str:
    """The likely source of a function's fault. `own` holds the FULL_BARRIERS of the same implementation.

    A missing barrier has no line of source. But the functions of one port that lack it on the same side mostly
    take it from one macro, and all may take it from the full barrier.
    """
    implementation, lost = own.implementation, {each.guarantee for each in broken}
    if _full_barrier_is_broken(own):
        place = "the full barrier"
    elif KEEPS_LOCK in lost:
        place = "the lock round an update"
    elif row.is_barrier and row.order not in (CallOrder.BEFORE_ATOMIC, CallOrder.AFTER_ATOMIC):
        return ""
    elif row.order is CallOrder.BEFORE_ATOMIC or lost == {FULL_BEFORE} or NO_RELEASE in (each.broken for each in lost):
        place = "the barrier before an access"
    else:
        place = "the barrier after an access"
    owner = implementation.toolchain.family if isinstance(implementation, Builtins) else implementation.origin
    return f"{owner}: {place} on {re.sub('riscv.*', 'RISC-V', own.arch)}"


def _full_barrier_is_broken(own: Compiled) -> bool:
    for barrier in filter(own.offers, FULL_BARRIERS):
        with suppress(BeyondModel):
            row, smp = own.rows[barrier.name], own.implementation.smp
            return bool(broken_guarantees(own.arch, row, own.paths(barrier), smp, NO_PARTNERS))
    return False


def blamed_states(
    test: Litmus, states: Sequence[FinalState], trusted: int | None, fails_alone: Callable[[int], bool]
) -> Iterator[tuple[list[FinalState], Blame | None]]:
    """Groups forbidden states by what explains them, so that a known fault hides no other.

    `trusted` is a thread that is known to be sound. Where the model cannot choose between the others,
    `fails_alone` tells whether the test still fails when all threads but one are fenced.
    """
    groups: dict[tuple[Blame, ...], list[FinalState]] = defaultdict(list)
    for state in states:
        found = blames(test, state)
        groups[tuple([each for each in found if each.thread != trusted] or found)].append(state)
    for candidates, group in groups.items():
        yield group, _culprit(candidates, fails_alone) if candidates else None


def _culprit(candidates: Sequence[Blame], fails_alone: Callable[[int], bool]) -> Blame:
    """A blame that no known kind of reordering explains is tried first."""
    *others, last = sorted(candidates, key=lambda each: (bool(each.reorderings), not each.is_fence))
    for blame in others:
        alike = (
            subject_of(blame.instructions) == subject_of(last.instructions) and blame.reorderings == last.reorderings
        )
        if not alike and fails_alone(blame.thread):
            return blame
    return last
