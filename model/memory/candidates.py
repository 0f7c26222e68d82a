"""From threads to their candidate executions."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice, product
from math import prod
from typing import NamedTuple

from model.isa.hart import BeyondModel
from model.memory.events import Action, Event, Location, Path
from model.memory.execution import Candidate
from model.memory.recorder import MemoryView, Thread, paths

# Each limit is a second or two of work, but the last, which is counted before the work is done.
MOST_EVENTS = 96
MOST_PATHS = 6_000
MOST_COMBINATIONS = 4_000_000
MOST_ORDERINGS = 150_000
MOST_CANDIDATES = 20_000

Initial = Callable[[Location], int]
ALL_ADDRESSES = range(1 << 64)


@dataclass
class Budget:
    """Counts work, and refuses the test once there is too much."""

    limit: int
    what: str
    spent: int = 0

    def spend(self, amount: int = 1) -> None:
        self.spent += amount
        if self.spent > self.limit:
            raise BeyondModel(f"it is too large to enumerate: the limit is {self.limit:,} {self.what}")


def all_paths(threads: Sequence[Thread], initial: Initial) -> list[list[Path]]:
    """Runs each thread on what the others were seen to write, until nothing new can be written.

    Each round lets a value pass through one more write. No execution needs more rounds than it has
    writes, for the models forbid a value to depend on itself.
    """
    budget = Budget(MOST_PATHS, "paths through its threads")
    bounds: set[int] = set()
    found: list[list[Path]] = [[] for _ in threads]
    written: list[set[tuple[Location, int]]] = [set() for _ in threads]
    ran_on: list[object] = [None for _ in threads]
    rounds = 0
    while rounds <= sum(max(map(_dependent_writes, own), default=0) for own in found) + 1:
        rounds, known_bounds = rounds + 1, len(bounds)
        for n, thread in enumerate(threads):
            others = set().union(*written[:n], *written[n + 1 :])
            if ran_on[n] != (others, len(bounds)):
                view = MemoryView(initial, ALL_ADDRESSES, sorted(others), bounds)
                found[n] = list(islice(paths(thread, view), MOST_PATHS + 1))
                budget.spend(len(found[n]))
                written[n] = {(e.location, e.value) for path in found[n] for e in _of(Action.WRITE, path)}
                ran_on[n] = (others, known_bounds if _is_split(found[n], bounds) else len(bounds))
        if len(bounds) > known_bounds:
            rounds = 0
    Budget(MOST_EVENTS, "events").spend(sum(max(len(path.events) for path in own) for own in found))
    return found


def _of(action: Action, path: Path) -> Iterator[Event]:
    return (event for event in path.events if event.action is action)


def _dependent_writes(path: Path) -> int:
    writes = _of(Action.WRITE, path)
    return sum(bool((e.address | e.data | e.control).every or e.op.is_amo) for e in writes)


def _is_split(found: Iterable[Path], bounds: set[int]) -> bool:
    """Whether a later access divided a location that was already recorded."""
    locations = {event.location for path in found for event in path.events}
    return any(at in bounds for address, size in locations for at in range(address + 1, address + size))


def candidates(threads: Sequence[Sequence[Path]], initial: Initial) -> Iterator[Candidate]:
    """Every execution of these paths in which each location, taken alone, is coherent."""
    steps = Budget(MOST_ORDERINGS, "steps in ordering the accesses to its locations")
    total = Budget(MOST_CANDIDATES, "candidate executions")
    known: dict[tuple[int, tuple[_Access, ...]], list[_Ordering]] = {}
    planned = []
    for chosen in _combinations(threads, initial):
        by_location: dict[Location, list[_Access]] = defaultdict(list)
        first = 0
        for thread, path in enumerate(chosen):
            for n, event in enumerate(path.events, first):
                if event.action is not Action.FENCE:
                    by_location[event.location].append(_Access(n, thread, event.action, event.value))
            first += len(path.events)
        steps.spend(first)
        options = []
        for location, accesses in by_location.items():
            key = (initial(location), tuple(accesses))
            if key not in known:
                known[key] = list(_orderings(*key, steps))
            options.append(known[key])
        total.spend(prod(map(len, options)))
        planned.append((chosen, list(by_location), options))
    for chosen, locations, options in planned:
        for orderings in product(*options):
            writes = {location: each.writes for location, each in zip(locations, orderings, strict=True)}
            yield Candidate(chosen, writes, dict(pair for each in orderings for pair in each.reads_from))


def _combinations(threads: Sequence[Sequence[Path]], initial: Initial) -> Iterator[tuple[Path, ...]]:
    """One path of each thread, such that every value read is also written."""
    Budget(MOST_COMBINATIONS, "combinations of paths").spend(prod(map(len, threads)))
    bit: dict[tuple[Location, int], int] = defaultdict(lambda: 1 << len(bit))

    def summary(path: Path) -> tuple[Path, int, int]:
        needs = {bit[e.location, e.value] for e in _of(Action.READ, path) if e.value != initial(e.location)}
        return path, sum(needs), sum({bit[e.location, e.value] for e in _of(Action.WRITE, path)})

    *others, last = [[summary(path) for path in own] for own in threads]
    for chosen in product(*others):
        needed = given = 0
        for _, needs, gives in chosen:
            needed, given = needed | needs, given | gives
        for path, needs, gives in last:
            if not (needed | needs) & ~(given | gives):
                yield (*(each[0] for each in chosen), path)


class _Access(NamedTuple):
    number: int
    thread: int
    action: Action
    value: int


class _Ordering(NamedTuple):
    """The coherence order of one location's writes, and the write that each of its reads sees."""

    writes: tuple[int, ...] = ()
    reads_from: tuple[tuple[int, int], ...] = ()


def _orderings(initial: int, accesses: Sequence[_Access], budget: Budget) -> Iterator[_Ordering]:
    """The ways to interleave the accesses to one location so that each read sees the last write."""
    threads = sorted({access.thread for access in accesses})
    queues = tuple(tuple(each for each in accesses if each.thread == thread) for thread in threads)

    def extend(left: tuple[tuple[_Access, ...], ...], value: int, past: _Ordering) -> Iterator[_Ordering]:
        budget.spend()
        # Reads of one write commute, so each thread only chooses how many of them it makes.
        for counts in product(*(range(_matching_reads(queue, value) + 1) for queue in left)):
            budget.spend()
            reads = [read for queue, count in zip(left, counts, strict=True) for read in queue[:count]]
            seen = past.reads_from + tuple((read.number, w) for read in reads for w in past.writes[-1:])
            rest = tuple(queue[count:] for queue, count in zip(left, counts, strict=True))
            if not any(rest):
                yield _Ordering(past.writes, seen)
            for n, queue in enumerate(rest):
                if queue and queue[0].action is Action.WRITE:
                    after = (*rest[:n], queue[1:], *rest[n + 1 :])
                    yield from extend(after, queue[0].value, _Ordering((*past.writes, queue[0].number), seen))

    return extend(queues, initial, _Ordering())


def _matching_reads(queue: Sequence[_Access], value: int) -> int:
    """How many accesses at the head of the queue are reads of this value."""
    unlike = (n for n, each in enumerate(queue) if each.action is Action.WRITE or each.value != value)
    return next(unlike, len(queue))
