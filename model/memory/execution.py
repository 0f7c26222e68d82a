"""A candidate execution: one path a thread, the order of the writes, and the write that each read sees."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations

from model.memory.events import Action, Event, Location, Path
from model.memory.relation import Relation, members


class Candidate:
    """A candidate execution, with its relations under herd7's names. Initial writes are in no cycle, and left out."""

    def __init__(
        self, paths: Sequence[Path], writes: Mapping[Location, Sequence[int]], reads_from: Mapping[int, int]
    ) -> None:
        """Events are numbered through all threads. A read that is not in `reads_from` sees the start."""
        self.paths, self.writes = paths, writes
        self.events = [event for path in paths for event in path.events]
        self.places = [(thread, at) for thread, path in enumerate(paths) for at in range(len(path.events))]
        events, size = self.events, len(self.events)

        self.R = self.where(lambda event: event.action is Action.READ)
        self.W = self.where(lambda event: event.action is Action.WRITE)
        self.M = self.R | self.W
        internal = self.same([thread for thread, _ in self.places])
        self.same_access = internal & self.same([(event.step, event.whole) for event in events])
        """The locations of one access, and both parts of an AMO."""
        self.po = Relation.less_than(size) & internal - self.same([event.step for event in events])
        self.po_loc = self.M @ (self.po & self.same([event.location for event in events]))
        self.rmw = self.depends(lambda event: 0 if event.paired is None else 1 << event.paired)

        self.rf = self.relation((write, read) for read, write in reads_from.items())
        self.co = self.relation(pair for order in writes.values() for pair in combinations(order, 2))
        initial_reads = [n for n, _ in self.R if n not in reads_from]
        before_all = self.relation((n, write) for n in initial_reads for write in writes.get(events[n].location, ()))
        self.fr = self.rf.inverse() @ self.co | before_all
        self.rfi = self.rf & internal
        self.rfe, self.coe, self.fre = self.rf - internal, self.co - internal, self.fr - internal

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


@dataclass(frozen=True, eq=False)
class Model:
    """A memory model. It permits the candidates in which all its axioms hold."""

    name: str
    axioms: Mapping[str, Callable[[Candidate], bool]]

    def broken_axiom(self, execution: Candidate) -> str | None:
        return next((name for name, holds in self.axioms.items() if not holds(execution)), None)

    def permits(self, execution: Candidate) -> bool:
        return self.broken_axiom(execution) is None
