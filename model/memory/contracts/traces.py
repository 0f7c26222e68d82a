"""Reduces a path through compiled code to the steps that bear on ordering.

Every access to the object stays, with its annotations, and so does every fence and every address or
control dependency. Arithmetic, calls, widths and plain accesses to other memory go.
"""

from collections.abc import Iterator
from typing import NamedTuple

from model.isa.hart import BeyondModel
from model.memory.contracts.calling import OBJECT, PRIVATE
from model.memory.events import Action, Atomic, Event, Path
from model.memory.litmus.writing import Form, Step, Target, Trace
from model.memory.relation import members

AMO_FORMS = {Atomic.SWAP: Form.SWAP, Atomic.UPDATE: Form.UPDATE, Atomic.HIT: Form.HIT, Atomic.MISS: Form.MISS}


class Reduced(NamedTuple):
    trace: Trace
    changes: bool
    """Whether it leaves another value in the object than it found."""


def reduce(path: Path, arch: str) -> Reduced:
    """The trace writes the object once at most. Before that, a write of the old value counts as a miss."""
    events = path.events
    writes = [n for n, e in enumerate(events) if e.action is Action.WRITE and e.cell.address == OBJECT]
    writes = [n for n in writes if events[n].atomic is not Atomic.MISS]
    if any(_changes(events, n) for n in writes[:-1]):
        raise BeyondModel("it changes its object more than once")
    lock = _lock(events)
    steps: list[Step] = []
    places: dict[int, int] = {}
    """From events to their steps."""
    branched = 0

    def back_to(sources: int) -> tuple[int, ...]:
        return tuple(sorted({len(steps) - places[n] for n in members(sources) if n in places}))

    def branch_on(control: int) -> None:
        nonlocal branched
        if sources := back_to(control & ~branched):
            steps.append(Step(Form.BRANCH, sources=sources))
        branched = control

    for n, event in enumerate(events):
        target = {OBJECT: Target.OBJECT, lock: Target.LOCK}.get(event.cell.address, Target.ELSEWHERE)
        if event.action is Action.FENCE:
            kept = [Step(Form.FENCE, fence=fence) for fence in _on_memory(event.fence)]
        elif n in writes[:-1] or (event.atomic.is_amo and event.action is Action.WRITE):
            kept = []
        else:
            form = Form.MISS if event.atomic.is_amo and n + 1 in writes[:-1] else _form(event)
            kept = [_access(event, form, target, arch)]
            plain = event.atomic is Atomic.NO and not any(event.order) and not back_to(event.address.direct)
            kept = [] if plain and target is Target.ELSEWHERE else kept
        for step in kept:
            branch_on(event.control.every)
            steps.append(step._replace(sources=back_to(event.address.direct)))
            places[n] = len(steps) - 1
    branch_on(path.control.every)
    return Reduced(tuple(steps), any(_changes(events, n) for n in writes))


def _form(event: Event) -> Form:
    if event.atomic is Atomic.EXCLUSIVE:
        return Form.LOAD_RESERVED if event.action is Action.READ else Form.STORE_CONDITIONAL
    return AMO_FORMS.get(event.atomic, Form.LOAD if event.action is Action.READ else Form.STORE)


def _access(event: Event, form: Form, target: Target, arch: str) -> Step:
    no_return = event.no_return and arch == "aarch64"
    if no_return and form is Form.MISS:
        return Step(Form.LOAD, target=target)  # It has no result to show, and neither acquires nor releases.
    return Step(form, event.order, target=target, no_return=no_return)


def _changes(events: tuple[Event, ...], write: int) -> bool:
    reads = [e for e in events[:write] if e.action is Action.READ and e.cell.address == OBJECT]
    shared = min((reads[-1].cell, events[write].cell)) if reads else None
    return not shared or shared.part_of(shared, reads[-1].value) != shared.part_of(shared, events[write].value)


def _lock(events: tuple[Event, ...]) -> int | None:
    """The shared word that is updated atomically, where the object itself is not."""
    updated = [e.cell.address for e in events if e.paired is not None and e.cell.address not in PRIVATE]
    return updated[0] if updated and OBJECT not in updated else None


def _on_memory(fence: str) -> Iterator[str]:
    """herd7 knows no I/O, so a RISC-V fence keeps only its r and w."""
    name, _, sets = fence.partition(" ")
    if name != "fence":
        yield fence
    elif all(parts := [each.lstrip("io") for each in sets.split(",")]):
        yield "fence " + ",".join(parts)
