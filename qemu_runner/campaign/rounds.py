"""Feeds rounds of shards to the workers, a lap of rounds at a time, and takes their tallies back in a fixed order.

The order makes a run's findings the same at any number of workers.
"""

import time
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Future, wait
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain, count, zip_longest
from typing import NamedTuple, TypeVar

from cross.errors import CannotTest, ToolMissing
from qemu_runner.campaign.results import Results
from qemu_runner.campaign.workers import Workers
from qemu_runner.findings.deviations import Key
from qemu_runner.findings.finding import Finding
from qemu_runner.settings import Settings
from qemu_runner.suites import suite
from qemu_runner.suites.base import Plan, Shard, Tally

T = TypeVar("T")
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


def make_plan(settings: Settings, arch: str, name: str) -> Plan:
    return suite(name).plan(settings, arch)


class Driver:
    def __init__(
        self, campaign: Campaign, workers: Workers, on_progress: Callable[["Driver"], None] = lambda _: None
    ) -> None:
        self.campaign, self.workers, self.on_progress = campaign, workers, on_progress
        self.plans: dict[tuple[int, str, str], Plan] = {}
        self.deadline: float | None = None
        self._shrinking: dict[tuple[int, Key], Future[Finding]] = {}

    def plan(self) -> None:
        contenders = self.campaign.contenders
        self._plan_all()
        if len(contenders) > 1 and (uneven := self._variants_that_some_lack()):
            everything = {variant.name for plan in self.plans.values() for variant in plan.variants}
            for results in contenders:
                results.settings = replace(results.settings, only=frozenset(everything - uneven))
            listed = {key: plan.variants for key, plan in self.plans.items()}
            self._plan_all()
            reason = "not every contender can run it. Check it in a run of its own."
            for (index, arch, name), variants in listed.items():
                left_out = (replace(each, skipped=each.skipped or reason) for each in variants if each.name in uneven)
                contenders[index].part(arch, name).variants += left_out

    def run(self, seconds: float | None, hunting: bool = False) -> None:
        """The default rounds; or rounds until the time is up, which in a hunt may be never."""
        campaign = self.campaign
        self.deadline = None if seconds is None else time.monotonic() + seconds
        self.plan()
        self.on_progress(self)
        while any(rounds := list(self._lap(open_ended=hunting or seconds is not None))):
            work = (each for each in chain(*rounds) if each.name not in campaign.done)
            if not self._run_lap(work, timed=hunting or campaign.round > 0):
                break
            campaign.round, campaign.done = campaign.round + len(rounds), set()
            if hunting:
                first = campaign.contenders[0]
                campaign.seen = {f"{arch}/{name}": first.seen(arch, name) for arch, name in first.parts}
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
        return sorted(filter(None, chain(*zip_longest(*queues))), key=_wants_quiet)

    def _plan_all(self) -> None:
        futures = {
            (index, arch, name): self.workers.executor.submit(make_plan, results.settings, arch, name)
            for name in self.campaign.contenders[0].settings.suites
            for arch in self.campaign.contenders[0].settings.arches
            for index, results in enumerate(self.campaign.contenders)
        }
        for (index, arch, name), future in futures.items():
            part = self.campaign.contenders[index].part(arch, name)
            try:
                plan = self.plans[index, arch, name] = _result(future)
                if part.tools and part.tools != plan.tools:
                    changed = (f"{tool} {was}" for tool, was in part.tools.items() if plan.tools.get(tool) != was)
                    part.tally.remarks.append(f"The earlier part of this hunt ran on {', '.join(changed)}.")
                part.variants, part.tools, part.problems = list(plan.variants), dict(plan.tools), []
            except CannotTest as problem:
                part.problems, part.tool_missing = [str(problem)], isinstance(problem, ToolMissing)

    def _variants_that_some_lack(self) -> set[str]:
        runs: dict[tuple[str, str, str], set[bool]] = defaultdict(set)
        for (_, arch, name), plan in self.plans.items():
            for variant in plan.variants:
                runs[arch, name, variant.name].add(not variant.skipped)
        return {variant for (_, _, variant), answers in runs.items() if len(answers) > 1}

    def _run_lap(self, work: Iterable[Work], timed: bool) -> bool:
        """False if the time ran out first."""
        flying: deque[tuple[Work, Future[Tally]]] = deque()
        finished = True
        for each in work:
            alone = _wants_quiet(each) or (flying and _wants_quiet(flying[-1][0]))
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
        results = self.campaign.contenders[work.contender]
        try:
            for key, suspect in results.add(work.arch, work.suite, _result(future)):
                if suspect.shrink and (work.contender, key) not in self._shrinking:
                    self._shrinking[work.contender, key] = self.workers.executor.submit(suspect.shrink)
        except CannotTest as problem:
            part = results.part(work.arch, work.suite)
            part.problems = list(dict.fromkeys([*part.problems, str(problem)]))[:3]
        self.campaign.done.add(work.name)
        self.campaign.shards += 1
        self._take_shrunk()
        self.on_progress(self)

    def _take_shrunk(self) -> None:
        for (contender, key), future in list(self._shrinking.items()):
            if future.done():
                del self._shrinking[contender, key]
                with suppress(CannotTest):
                    self.campaign.contenders[contender].replace_with_shrunk(key, _result(future))


class Stopped(Exception):
    """The campaign cannot go on. What it has found stands."""


def _result(future: Future[T]) -> T:
    try:
        return future.result()
    except CancelledError:
        raise Stopped("the scheduler dropped the work. Check that it still runs.") from None
    except BrokenExecutor:
        raise Stopped("a worker process was killed. Check the machine's free memory.") from None
    except OSError as error:
        raise Stopped(f"a worker cannot go on: {error}. Check the free disk space.") from None


def _wants_quiet(work: Work) -> bool:
    return bool(getattr(work.shard, "alone", False))
