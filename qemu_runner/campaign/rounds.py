"""Feeds rounds of shards to the workers, a batch of rounds at a time, and takes their tallies back in a fixed order.

The order makes a run's findings the same at any number of workers.
"""

import time
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain, count, zip_longest
from typing import NamedTuple

from cross.errors import CannotTest
from qemu_runner.campaign.confirmation import confirm_deviations
from qemu_runner.campaign.part import MOST_PROBLEMS, Gap, Part
from qemu_runner.campaign.planning import PlannedPart, make_plans
from qemu_runner.campaign.remembered import Remembered, replay_remembered
from qemu_runner.campaign.results import Results
from qemu_runner.campaign.workers import Workers, cores_for, result
from qemu_runner.findings.deviations import Key
from qemu_runner.findings.finding import Finding
from qemu_runner.findings.reproduction import Reproduction
from qemu_runner.suites.base import Shard, Suspect, Tally

AHEAD = 4
"""Shards in flight for each worker, so that one slow shard leaves nobody idle."""
SHARDS_A_BATCH = 256
"""Workers wait for each other only between batches. One round may hold too few shards to keep them all busy."""


class NamedShard(NamedTuple):
    name: str
    """It is unique in its batch, and a hunt stores it once the shard is counted."""
    planned: PlannedPart
    shard: Shard


@dataclass
class Campaign:
    """All that a run or a hunt has done so far."""

    results: list[Results]
    """One, or several if emulators or compilers are compared."""
    round: int = 0
    """The first round of this batch."""
    done: set[str] = field(default_factory=set)
    """The shards of this batch that have been counted."""
    seen: dict[str, Counter[str]] = field(default_factory=dict)
    """The coverage when this batch began, by "arch/suite". It is empty unless this is a hunt."""
    shards: int = 0
    seconds: float = 0.0

    @property
    def parts(self) -> list[Part]:
        return [part for results in self.results for part in results.parts.values()]


def try_reproducers(results: Results, workers: Workers) -> None:
    """Runs the reproducer of each finding that will be reported, unless that has been done."""
    keys = [first for first, *_ in results.faults() if results.findings[first].versions is None]
    findings = [results.findings[key] for key in keys]
    tried = workers.run_all(
        [Reproduction(each, results.settings, bool(results.deviation_for(each.cause))) for each in findings]
    )
    results.findings.update(zip(keys, tried, strict=True))


class Driver:
    def __init__(
        self, campaign: Campaign, workers: Workers, on_progress: Callable[["Driver"], None] = lambda _: None
    ) -> None:
        self.campaign, self.workers, self.on_progress = campaign, workers, on_progress
        self.planned: list[PlannedPart] = []
        self.deadline: float | None = None
        self._shrinking: dict[tuple[str, Key], Future[Finding]] = {}
        """By the label of the results and the key of the finding."""
        self._put_off: dict[tuple[str, Key], Suspect] = {}
        """Known deviations whose own case will stand for them, unless it turns out to pass."""
        self._hunting = False

    def run(self, seconds: float | None, hunting: bool = False, remembered: Sequence[Remembered] = ()) -> None:
        """Runs the default rounds, or else rounds until the time is up, which in a hunt may be never."""
        campaign, self._hunting = self.campaign, hunting
        self.deadline = None if seconds is None else time.monotonic() + seconds
        for results in campaign.results:
            replay_remembered(remembered, results, self.workers)
        self.planned = make_plans(campaign.results, self.workers)
        self.on_progress(self)
        if hunting:  # It may be stopped at any moment, so its known deviations are confirmed first.
            self._finish_findings()
        while any(rounds := list(self._next_batch(open_ended=hunting or seconds is not None))):
            shards = (each for each in chain(*rounds) if each.name not in campaign.done)
            if not self._run_batch(shards, timed=hunting or campaign.round > 0):
                break
            campaign.round, campaign.done = campaign.round + len(rounds), set()
            if hunting:
                parts = campaign.results[0].parts.values()
                campaign.seen = {f"{p.arch}/{p.suite}": p.tally.checked + p.tally.coverage for p in parts}
                self._finish_findings()
        self._retry_races()
        self._finish_findings()

    @cached_property
    def default_shards(self) -> int:
        return sum(len(plan.shards(n, Counter())) for _, _, plan in self.planned for n in range(plan.default_rounds))

    def _next_batch(self, open_ended: bool) -> Iterator[list[NamedShard]]:
        """Yields the next rounds, or none if there is nothing left to draw. Round 0 is a batch by itself."""
        total = empty_rounds = 0
        for round in count(self.campaign.round):
            shards = self._round(round, open_ended, first_number=total)
            total, empty_rounds = total + len(shards), 0 if shards else empty_rounds + 1
            if empty_rounds >= max((each.plan.default_rounds for each in self.planned), default=0):
                return
            yield shards
            if round == 0 or total >= SHARDS_A_BATCH:
                return

    def _round(self, round: int, open_ended: bool, first_number: int) -> list[NamedShard]:
        """The suites and targets take turns, so that a run cut short has tried them all. The races come last."""
        labels, queues = [results.label for results in self.campaign.results], []
        for each in self.planned:
            if open_ended or round < each.plan.default_rounds:
                index, place = labels.index(each.results.label), f"{each.part.arch}/{each.part.suite}"
                shards = enumerate(each.plan.shards(round, self.campaign.seen.get(place, Counter())), first_number)
                queues.append([NamedShard(f"{index}/{place}/{number}", each, shard) for number, shard in shards])
        in_turn = filter(None, chain(*zip_longest(*queues)))
        return sorted(in_turn, key=lambda each: cores_for(each.shard))

    def _run_batch(self, shards: Iterable[NamedShard], timed: bool) -> bool:
        """Returns False if the time ran out first."""
        running: deque[tuple[NamedShard, Future[Tally]]] = deque()
        finished = True
        for each in shards:
            while len(running) >= AHEAD * self.workers.count:
                self._take(*running.popleft())
            while running and not self.workers.has_room(cores_for(each.shard)):
                self.workers.wait_for_any()
                while running and running[0][1].done():
                    self._take(*running.popleft())
            if timed and self._out_of_time():
                finished = False
                break
            running.append((each, self.workers.start(each.shard.run, cores_for(each.shard))))
        while running:
            if timed and self._out_of_time():
                finished &= sum(future.cancel() for _, future in running) == 0
            each, future = running.popleft()
            if not future.cancelled():
                self._take(each, future)
        return finished

    def _out_of_time(self) -> bool:
        return self.deadline is not None and time.monotonic() >= self.deadline

    def _take(self, shard: NamedShard, future: Future[Tally]) -> None:
        self._count(shard.planned, future)
        self.campaign.done.add(shard.name)
        self.campaign.shards += 1
        self._take_shrunk()

    def _count(self, planned: PlannedPart, future: Future[Tally]) -> None:
        results, part, _ = planned
        try:
            for key, suspect in results.add(part.arch, part.suite, result(future)):
                deviation = results.deviation_for(suspect.finding.cause)
                if deviation and deviation.case and not (self._hunting or results.is_narrow):
                    self._put_off.setdefault((results.label, key), suspect)
                else:
                    self._shrink(results, key, suspect)
        except CannotTest as problem:
            part.problems = list(dict.fromkeys([*part.problems, str(problem)]))[:MOST_PROBLEMS]

    def _shrink(self, results: Results, key: Key, suspect: Suspect) -> None:
        if suspect.shrink and key not in results.shrunk and (results.label, key) not in self._shrinking:
            # Shrinking a finding needs the cores that showing it does.
            cores = cores_for(Reproduction(suspect.finding, results.settings))
            self._shrinking[results.label, key] = self.workers.start(suspect.shrink, cores)

    def _take_shrunk(self) -> None:
        by_label = {results.label: results for results in self.campaign.results}
        for (label, key), future in list(self._shrinking.items()):
            if future.done():
                del self._shrinking[label, key]
                with suppress(CannotTest):
                    by_label[label].replace_with_shrunk(key, result(future))
        self.on_progress(self)

    def _finish_shrinking(self) -> None:
        while self._shrinking:
            wait(self._shrinking.values(), return_when=FIRST_COMPLETED)
            self._take_shrunk()

    def _retry_races(self) -> None:
        """Tries the inconclusive races again, for what kept their threads apart may have passed by now."""
        self._finish_shrinking()
        running = []
        for planned in self.planned:
            _, part, plan = planned
            races = frozenset(v.name for v in part.variants if v.race and part.gap(v)[0] is Gap.INCONCLUSIVE)
            for shard in plan.retries(races) if races else ():
                running.append((planned, self.workers.start(shard.run, cores_for(shard))))
        for each in running:
            self._count(*each)

    def _finish_findings(self) -> None:
        """Makes the findings fit to be reported."""
        self._finish_shrinking()
        for results in self.campaign.results:
            unseen_too = self._hunting or not results.is_narrow
            confirm_deviations(results, self.workers, unseen_too, search_goes_on=self._hunting)
            for (label, _), suspect in self._put_off.items():
                if label == results.label:
                    self._shrink(results, results.note(suspect.finding, is_shrunk=False), suspect)
            self._finish_shrinking()
            try_reproducers(results, self.workers)
        self.on_progress(self)
