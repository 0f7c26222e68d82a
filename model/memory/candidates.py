"""From threads to their candidate executions."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice, pairwise, product
from math import prod
from typing import NamedTuple

from model.isa.hart import BeyondModel
from model.memory.events import Action, Cell, Event, Path
from model.memory.execution import Execution
from model.memory.recorder import Thread, paths

# Each limit is a second or two of work, but the last, which is counted before the work is done.
MOST_EVENTS = 96
MOST_PATHS = 6_000
MOST_COMBINATIONS = 4_000_000
MOST_ORDERINGS = 150_000
MOST_CANDIDATES = 20_000

Initial = Callable[[Cell], int]
"""A cell's value at the start. Raises BeyondModel if there is no such memory."""


class TooLarge(BeyondModel):
    def __init__(self, limit: int, what: str) -> None:
        super().__init__(f"it is too large to enumerate: the limit is {limit:,} {what}")


@dataclass
class Budget:
    limit: int
    what: str
    spent: int = 0

    def spend(self, amount: int = 1) -> None:
        self.spent += amount
        if self.spent > self.limit:
            raise TooLarge(self.limit, self.what)


@dataclass
class _Neighbours:
    """The world of one thread: the writes that the others have been seen to make."""

    start: Initial
    bounds: set[int]
    written: set[tuple[Cell, int]]

    def cells(self, whole: Cell) -> list[Cell]:
        self.start(whole)
        self.bounds |= {whole.address, whole.address + whole.size}
        inside = (at for at in range(whole.address, whole.address + whole.size + 1) if at in self.bounds)
        return [Cell(low, high - low) for low, high in pairwise(inside)]

    def initial(self, cell: Cell) -> int:
        return self.start(cell)

    def is_shared(self, cell: Cell) -> bool:
        return True

    def foreign(self, cell: Cell) -> list[int]:
        return sorted(cell.part_of(whole, value) for whole, value in self.written if cell.lies_in(whole))


def all_paths(threads: Sequence[Thread], initial: Initial) -> list[list[Path]]:
    """Runs each thread on what the others were seen to write, until nothing new can be written.

    Each round lets a value pass through one more write. No execution needs more rounds than it has
    writes, for the models forbid a value to depend on itself.
    """
    budget = Budget(MOST_PATHS, "paths through its threads")
    bounds: set[int] = set()
    found: list[list[Path]] = [[] for _ in threads]
    written: list[set[tuple[Cell, int]]] = [set() for _ in threads]
    ran_on: list[object] = [None for _ in threads]
    rounds = 0
    while rounds <= sum(max(map(_dependent_writes, own), default=0) for own in found) + 1:
        rounds, known_bounds = rounds + 1, len(bounds)
        for n, thread in enumerate(threads):
            others = set().union(*written[:n], *written[n + 1 :])
            if ran_on[n] != (others, len(bounds)):
                found[n] = list(islice(paths(thread, _Neighbours(initial, bounds, others)), MOST_PATHS + 1))
                budget.spend(len(found[n]))
                written[n] = {(e.cell, e.value) for path in found[n] for e in _of(Action.WRITE, path)}
                ran_on[n] = (others, known_bounds if _is_split(found[n], bounds) else len(bounds))
        if len(bounds) > known_bounds:
            rounds = 0
    Budget(MOST_EVENTS, "events").spend(sum(max(len(path.events) for path in own) for own in found))
    return found


def _of(action: Action, path: Path) -> Iterator[Event]:
    return (event for event in path.events if event.action is action)


def _dependent_writes(path: Path) -> int:
    writes = _of(Action.WRITE, path)
    return sum(bool((e.address | e.data | e.control).every or e.atomic.is_amo) for e in writes)


def _is_split(found: Iterable[Path], bounds: set[int]) -> bool:
    """Whether a later access divided a cell that was already recorded."""
    cells = {event.cell for path in found for event in path.events}
    return any(at in bounds for address, size in cells for at in range(address + 1, address + size))


def candidates(threads: Sequence[Sequence[Path]], initial: Initial) -> Iterator[Execution]:
    """Every execution of these paths in which each cell, taken alone, is coherent."""
    orderings = Budget(MOST_ORDERINGS, "steps in ordering the accesses to its locations")
    total = Budget(MOST_CANDIDATES, "candidate executions")
    known: dict[tuple[int, tuple[_Access, ...]], list[_History]] = {}
    planned = []
    for chosen in _combinations(threads, initial):
        by_cell: dict[Cell, list[_Access]] = defaultdict(list)
        first = 0
        for thread, path in enumerate(chosen):
            for n, event in enumerate(path.events, first):
                if event.action is not Action.FENCE:
                    paired = None if event.paired is None else first + event.paired
                    by_cell[event.cell].append(_Access(n, thread, event.action, event.value, paired))
            first += len(path.events)
        orderings.spend(first)
        options = []
        for cell, accesses in by_cell.items():
            key = (initial(cell), tuple(accesses))
            if key not in known:
                known[key] = list(_histories(*key, orderings))
            options.append(known[key])
        total.spend(prod(map(len, options)))
        planned.append((chosen, list(by_cell), options))
    for chosen, cells, options in planned:
        for histories in product(*options):
            writes = {cell: history.writes for cell, history in zip(cells, histories, strict=True)}
            yield Execution(chosen, writes, dict(pair for each in histories for pair in each.reads_from))


def _combinations(threads: Sequence[Sequence[Path]], initial: Initial) -> Iterator[tuple[Path, ...]]:
    """One path of each thread, such that every value read is also written."""
    Budget(MOST_COMBINATIONS, "combinations of paths").spend(prod(map(len, threads)))
    bit: dict[tuple[Cell, int], int] = defaultdict(lambda: 1 << len(bit))

    def summary(path: Path) -> tuple[Path, int, int]:
        needs = {bit[e.cell, e.value] for e in _of(Action.READ, path) if e.value != initial(e.cell)}
        return path, sum(needs), sum({bit[e.cell, e.value] for e in _of(Action.WRITE, path)})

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
    paired: int | None


class _History(NamedTuple):
    writes: tuple[int, ...] = ()
    reads_from: tuple[tuple[int, int], ...] = ()


def _histories(initial: int, accesses: Sequence[_Access], budget: Budget) -> Iterator[_History]:
    """The ways to interleave the accesses to one cell so that each read sees the last write."""
    threads = sorted({access.thread for access in accesses})
    queues = tuple(tuple(each for each in accesses if each.thread == thread) for thread in threads)

    def extend(left: tuple[tuple[_Access, ...], ...], value: int, past: _History) -> Iterator[_History]:
        budget.spend()
        # Reads of one write commute, so each thread only chooses how many of them it makes.
        for counts in product(*(range(_matching_reads(queue, value) + 1) for queue in left)):
            budget.spend()
            reads = [read for queue, count in zip(left, counts, strict=True) for read in queue[:count]]
            seen = past.reads_from + tuple((read.number, w) for read in reads for w in past.writes[-1:])
            rest = tuple(queue[count:] for queue, count in zip(left, counts, strict=True))
            if not any(rest):
                yield _History(past.writes, seen)
            for n, queue in enumerate(rest):
                if queue and queue[0].action is Action.WRITE:
                    after = (*rest[:n], queue[1:], *rest[n + 1 :])
                    yield from extend(after, queue[0].value, _History((*past.writes, queue[0].number), seen))

    return extend(queues, initial, _History())


def _matching_reads(queue: Sequence[_Access], value: int) -> int:
    unlike = (n for n, each in enumerate(queue) if each.action is Action.WRITE or each.value != value)
    return next(unlike, len(queue))
