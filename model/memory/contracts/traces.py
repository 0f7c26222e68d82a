"""Reduces a path through compiled code to the steps that bear on ordering.

Every access to the object stays, with its annotations, and so does every fence and every address or
control dependency. Arithmetic, calls, widths and plain accesses to other memory go.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from model.bits import mask
from model.calls.rows import CallRow
from model.isa.hart import BeyondModel
from model.memory.contracts.calling import OBJECT, PRIVATE
from model.memory.events import Action, Event, MemoryOp, Path
from model.memory.litmus.writing import Trace, TraceStep, Variable, touches
from model.memory.relation import members


class TracedPath(NamedTuple):
    """A trace of a function, with the shortest path that has it."""

    trace: Trace
    succeeds: bool
    path: Path

    @property
    def fences(self) -> list[str]:
        return [event.fence for event in self.path.events if event.fence]


def traced_paths(arch: str, row: CallRow, paths: Sequence[Path]) -> list[TracedPath]:
    """Raises BeyondModel if the paths do not do what the row says, for then there is nothing to judge."""
    found: dict[tuple[Trace, bool], TracedPath] = {}
    for path in paths:
        events = path.events
        writes = [n for n, event in enumerate(events) if _writes_object(event)]
        if any(_changes(events, n) for n in writes[:-1]):
            raise BeyondModel("it changes its object more than once")
        trace = _trace(path, arch, unchanging=writes[:-1])
        succeeds = not row.conditional or any(_changes(events, n) for n in writes)
        found.setdefault((trace, succeeds), TracedPath(trace, succeeds, path))
    stores = row.meaning.update is not None
    if not any(row.is_barrier or touches(trace, writes=stores) for trace, succeeds in found if succeeds):
        raise BeyondModel(f"no path through it {'writes' if stores else 'reads'} its object and returns")
    if row.conditional and all(succeeds for _, succeeds in found):
        raise BeyondModel("no path through it fails and returns")
    return list(found.values())


def _trace(path: Path, arch: str, unchanging: Sequence[int]) -> Trace:
    """A trace writes the object once at most, so each write in `unchanging` counts as part of a miss."""
    variables = {OBJECT: Variable.OBJECT, _lock(path.events): Variable.LOCK}
    steps: list[TraceStep] = []
    places: dict[int, int] = {}
    """The step of each event that has one."""
    branched = 0

    def back_to(sources: int) -> tuple[int, ...]:
        return tuple(sorted({len(steps) - places[n] for n in members(sources) if n in places}))

    def branch_on(control: int) -> None:
        nonlocal branched
        if sources := back_to(control & ~branched):
            steps.append(TraceStep(MemoryOp.BRANCH, sources=sources))
        branched = control

    for n, event in enumerate(path.events):
        variable = variables.get(event.location.address, Variable.ELSEWHERE)
        is_plain = not (event.op.is_atomic or any(event.order) or back_to(event.address.direct))
        is_dropped = n in unchanging or (event.op.is_amo and event.action is Action.WRITE)  # An AMO is one step.
        if event.action is Action.FENCE:
            kept = [TraceStep(MemoryOp.FENCE, fence=fence) for fence in _on_memory(event.fence)]
        elif is_dropped or (is_plain and variable is Variable.ELSEWHERE):
            continue
        else:
            op = MemoryOp.MISS if event.op.is_amo and n + 1 in unchanging else event.op
            kept = [_access(event, op, variable, arch)]
        for step in kept:
            branch_on(event.control.every)
            steps.append(step._replace(sources=back_to(event.address.direct)))
            places[n] = len(steps) - 1
    branch_on(path.control.every)
    return tuple(steps)


def _access(event: Event, op: MemoryOp, variable: Variable, arch: str) -> TraceStep:
    no_return = event.no_return and arch == "aarch64"
    if no_return and op is MemoryOp.MISS:
        return TraceStep(MemoryOp.LOAD, variable=variable)  # It has no result, and neither acquires nor releases.
    return TraceStep(op, event.order, variable=variable, no_return=no_return)


def _writes_object(event: Event) -> bool:
    return event.action is Action.WRITE and event.location.address == OBJECT and event.op is not MemoryOp.MISS


def _changes(events: tuple[Event, ...], write: int) -> bool:
    """Whether a write to the object stores another value than the last read saw, in the bytes that both touch."""
    reads = [e for e in events[:write] if e.action is Action.READ and e.location.address == OBJECT]
    if not reads:
        return True
    common = min(reads[-1].location.size, events[write].location.size)
    return bool((reads[-1].value ^ events[write].value) & mask(common))


def _lock(events: tuple[Event, ...]) -> int | None:
    """The shared word that is updated atomically, where the object itself is not."""
    updated = [e.location.address for e in events if e.paired is not None and e.location.address not in PRIVATE]
    return updated[0] if updated and OBJECT not in updated else None


def _on_memory(fence: str) -> Iterator[str]:
    """herd7 knows no I/O, so a RISC-V fence keeps only its r and w."""
    name, _, sets = fence.partition(" ")
    if name != "fence":
        yield fence
    elif all(parts := [each.lstrip("io") for each in sets.split(",")]):
        yield "fence " + ",".join(parts)
