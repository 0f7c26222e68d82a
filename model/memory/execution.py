"""A candidate execution: one path a thread, the order of the writes, and the write that each read sees."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from model.memory.events import Action, Event, Location, Path
from model.memory.relation import Relation, members


class Candidate:
    """A candidate execution, with its relations under herd7's names. Initial writes are in no cycle, and left out."""

    def __init__(
        self, paths: Sequence[Path], writes: Mapping[Location, Sequence[int]], reads_from: Mapping[int, int]
    ) -> None:
        """Events are numbered through all threads. A read that is not in `reads_from` sees the start."""
        self.paths, self.writes, self.reads_from = paths, writes, reads_from
        self.events = [event for path in paths for event in path.events]
        self.places = [(thread, at) for thread, path in enumerate(paths) for at in range(len(path.events))]

    def relation(self, pairs: Iterable[tuple[int, int]]) -> Relation:
        return Relation.of(len(self.events), pairs)

    def where(self, holds: Callable[[Event], object]) -> Relation:
        return self.relation((n, n) for n, event in enumerate(self.events) if holds(event))

    def depends(self, sources: Callable[[Event], int]) -> Relation:
        """To each event from those of its thread that `sources` names."""
        return self.relation(
            (n - at + source, n)
            for n, (event, (_, at)) in enumerate(zip(self.events, self.places, strict=True))
            for source in members(sources(event))
        )

    def same(self, keys: Sequence[Hashable]) -> Relation:
        """Relates the events whose keys are equal."""
        rows: dict[Hashable, int] = {}
        for n, key in enumerate(keys):
            rows[key] = rows.get(key, 0) | 1 << n
        return Relation(len(keys), sum(rows[key] << n * len(keys) for n, key in enumerate(keys)))

    def across(self, is_fence: Callable[[str], object]) -> Relation:
        """Program order with such a fence between."""
        return self.po @ self.where(lambda event: event.fence and is_fence(event.fence)) @ self.po

    @cached_property
    def R(self) -> Relation:
        return self.where(lambda event: event.action is Action.READ)

    @cached_property
    def W(self) -> Relation:
        return self.where(lambda event: event.action is Action.WRITE)

    @cached_property
    def M(self) -> Relation:
        return self.R | self.W

    @cached_property
    def internal(self) -> Relation:
        return self.same([thread for thread, _ in self.places])

    @cached_property
    def same_access(self) -> Relation:
        """The locations of one access, and both parts of an AMO."""
        return self.internal & self.same([(event.step, event.whole) for event in self.events])

    @cached_property
    def po(self) -> Relation:
        size = len(self.events)
        later = Relation(size, sum((1 << size) - (2 << n) << n * size for n in range(size)))
        return later & self.internal - self.same([event.step for event in self.events])

    @cached_property
    def po_loc(self) -> Relation:
        return self.M @ (self.po & self.same([event.location for event in self.events]))

    @cached_property
    def rmw(self) -> Relation:
        return self.depends(lambda event: 0 if event.paired is None else 1 << event.paired)

    @cached_property
    def rf(self) -> Relation:
        return self.relation((write, read) for read, write in self.reads_from.items())

    @cached_property
    def co(self) -> Relation:
        orders = self.writes.values()
        return self.relation((a, b) for order in orders for n, a in enumerate(order) for b in order[n + 1 :])

    @cached_property
    def fr(self) -> Relation:
        reads = (n for n, _ in self.R if n not in self.reads_from)
        initial = ((read, write) for read in reads for write in self.writes.get(self.events[read].location, ()))
        return self.rf.inverse() @ self.co | self.relation(initial)

    @property
    def rfi(self) -> Relation:
        return self.rf & self.internal

    @property
    def rfe(self) -> Relation:
        return self.rf - self.internal

    @property
    def coe(self) -> Relation:
        return self.co - self.internal

    @property
    def fre(self) -> Relation:
        return self.fr - self.internal


@dataclass(frozen=True, eq=False)
class Model:
    """A memory model. It permits the candidates in which all its axioms hold."""

    name: str
    axioms: Mapping[str, Callable[[Candidate], bool]]

    def broken_axiom(self, execution: Candidate) -> str | None:
        return next((name for name, holds in self.axioms.items() if not holds(execution)), None)

    def permits(self, execution: Candidate) -> bool:
        return self.broken_axiom(execution) is None
