"""Feeds rounds of shards to the workers, a lap of rounds at a time, and takes their tallies back in a fixed order.

The order makes a run's findings the same at any number of workers.
"""

import time
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, wait
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain, count, zip_longest
from typing import NamedTuple

from cross.errors import CannotTest
from qemu_runner.campaign.confirmation import confirm_deviations
from qemu_runner.campaign.planning import Plans, make_plans
from qemu_runner.campaign.remembered import Remembered, replay_remembered
from qemu_runner.campaign.results import Results
from qemu_runner.campaign.workers import Workers, result, wants_quiet
from qemu_runner.findings.deviations import Key
from qemu_runner.findings.finding import Finding
from qemu_runner.findings.reproduction import Reproduction
from qemu_runner.suites.base import RacingPlan, Shard, Tally

AHEAD = 4
"""Shards in flight for each worker, so that one slow shard leaves nobody idle."""
SHARDS_A_LAP = 256
"""Workers wait for each other only between laps. One round may hold too few shards to keep them all busy."""


class Work(NamedTuple):
    contender: int
    arch: str
    suite: str
    number: int
    shard: Shard

    @property
    def name(self) -> str:
        return f"{self.contender}/{self.arch}/{self.suite}/{self.number}"


@dataclass
class Campaign:
    contenders: list[Results]
    """One, or several for a differential run."""
    round: int = 0
    """The first of this lap."""
    done: set[str] = field(default_factory=set)
    """The shards of this lap that have been counted."""
    seen: dict[str, Counter[str]] = field(default_factory=dict)
    """The coverage when this lap began, by "arch/suite". Empty unless it is a hunt."""
    shards: int = 0
    seconds: float = 0.0


def try_reproducers(results: Results, workers: Workers) -> None:
    """Of each finding that will be offered, and has not been tried."""
    sightings = [results.sightings[first] for first, *_ in results.faults()]
    untried = [each for each in sightings if each.finding.versions is None]
    futures = workers.run_all([Reproduction(each.finding, results.settings) for each in untried])
    for sighting, future in zip(untried, futures, strict=True):
        sighting.finding = result(future)


class Driver:
    def __init__(
        self, campaign: Campaign, workers: Workers, on_progress: Callable[["Driver"], None] = lambda _: None
    ) -> None:
        self.campaign, self.workers, self.on_progress = campaign, workers, on_progress
        self.plans: Plans = {}
        self.deadline: float | None = None
        self._shrinking: dict[tuple[int, Key], Future[Finding]] = {}

    def run(self, seconds: float | None, hunting: bool = False, remembered: Sequence[Remembered] = ()) -> None:
        """The default rounds; or rounds until the time is up, which in a hunt may be never."""
        campaign = self.campaign
        self.deadline = None if seconds is None else time.monotonic() + seconds
        for results in campaign.contenders:
            replay_remembered(remembered, results, self.workers)
        self.plans = make_plans(campaign.contenders, self.workers)
        self.on_progress(self)
        if hunting:  # It may be stopped at any moment, so its excuses are checked first.
            self._settle(hunting)
        while any(rounds := list(self._lap(open_ended=hunting or seconds is not None))):
            work = (each for each in chain(*rounds) if each.name not in campaign.done)
            if not self._run_lap(work, timed=hunting or campaign.round > 0):
                break
            campaign.round, campaign.done = campaign.round + len(rounds), set()
            if hunting:
                first = campaign.contenders[0]
                campaign.seen = {f"{arch}/{name}": first.seen(arch, name) for arch, name in first.parts}
                self._settle(hunting)
        self._retry_races()
        self._settle(hunting)

    def _retry_races(self) -> None:
        """What kept their threads apart may have passed by now."""
        self._finish_shrinking()
        for (index, arch, name), plan in self.plans.items():
            races = self.campaign.contenders[index].part(arch, name).inconclusive_races()
            for shard in plan.retries(races) if races and isinstance(plan, RacingPlan) else ():
                wait(self._shrinking.values())
                self._count(index, arch, name, self.workers.executor.submit(shard.run))

    def _settle(self, hunting: bool) -> None:
        """Make the findings fit to be reported."""
        self._finish_shrinking()
        for results in self.campaign.contenders:
            is_narrow = bool(results.settings.keywords) or (results.settings.only is not None and not results.label)
            confirm_deviations(results, self.workers, unseen_too=hunting or not is_narrow, search_goes_on=hunting)
            try_reproducers(results, self.workers)
        self.on_progress(self)

    def _finish_shrinking(self) -> None:
        while self._shrinking:
            wait(self._shrinking.values(), return_when="FIRST_COMPLETED")
            self._take_shrunk()
            self.on_progress(self)

    @cached_property
    def default_shards(self) -> int:
        return sum(len(plan.shards(n, Counter())) for plan in self.plans.values() for n in range(plan.default_rounds))

    def _lap(self, open_ended: bool) -> Iterator[list[Work]]:
        """The next rounds; none if there is nothing left to draw. Round 0 is a lap by itself."""
        shards = idle_rounds = 0
        for round in count(self.campaign.round):
            work = self._round(round, open_ended, first_number=shards)
            shards, idle_rounds = shards + len(work), 0 if work else idle_rounds + 1
            if idle_rounds >= max((plan.default_rounds for plan in self.plans.values()), default=0):
                return
            yield work
            if round == 0 or shards >= SHARDS_A_LAP:
                return

    def _round(self, round: int, open_ended: bool, first_number: int) -> list[Work]:
        """The suites and targets take turns, so that a run cut short has tried them all."""
        queues = [
            [Work(index, arch, name, number, shard) for number, shard in enumerate(shards, first_number)]
            for (index, arch, name), plan in self.plans.items()
            if open_ended or round < plan.default_rounds
            for shards in [plan.shards(round, self.campaign.seen.get(f"{arch}/{name}", Counter()))]
        ]
        return sorted(filter(None, chain(*zip_longest(*queues))), key=lambda work: wants_quiet(work.shard))

    def _run_lap(self, work: Iterable[Work], timed: bool) -> bool:
        """False if the time ran out first."""
        flying: deque[tuple[Work, Future[Tally]]] = deque()
        finished = True
        for each in work:
            alone = wants_quiet(each.shard) or (flying and wants_quiet(flying[-1][0].shard))
            while len(flying) >= (1 if alone else AHEAD * self.workers.count):
                self._take(*flying.popleft())
            if alone:
                wait(self._shrinking.values())
            if timed and self._out_of_time():
                finished = False
                break
            flying.append((each, self.workers.executor.submit(each.shard.run)))
        while flying:
            if timed and self._out_of_time():
                finished &= sum(future.cancel() for _, future in flying) == 0
            each, future = flying.popleft()
            if not future.cancelled():
                self._take(each, future)
        return finished

    def _out_of_time(self) -> bool:
        return self.deadline is not None and time.monotonic() >= self.deadline

    def _take(self, work: Work, future: Future[Tally]) -> None:
        self._count(work.contender, work.arch, work.suite, future)
        self.campaign.done.add(work.name)
        self.campaign.shards += 1
        self._take_shrunk()
        self.on_progress(self)

    def _count(self, contender: int, arch: str, suite: str, future: Future[Tally]) -> None:
        results = self.campaign.contenders[contender]
        try:
            for key, suspect in results.add(arch, suite, result(future)):
                if suspect.shrink and (contender, key) not in self._shrinking:
                    self._shrinking[contender, key] = self.workers.executor.submit(suspect.shrink)
        except CannotTest as problem:
            part = results.part(arch, suite)
            part.problems = list(dict.fromkeys([*part.problems, str(problem)]))[:3]

    def _take_shrunk(self) -> None:
        for (contender, key), future in list(self._shrinking.items()):
            if future.done():
                del self._shrinking[contender, key]
                with suppress(CannotTest):
                    self.campaign.contenders[contender].replace_with_shrunk(key, result(future))
