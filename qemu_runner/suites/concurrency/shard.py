"""The checks of one target: either those that need the machine to themselves, or the others.

They are one shard because what the instructions show decides whom a call's failure is blamed on, and whether
the calls are worth running at all.
"""

import time
from dataclasses import dataclass, replace
from random import Random

from model.concurrency.trials import Fault
from qemu_runner.settings import Settings
from qemu_runner.suites.base import Tally
from qemu_runner.suites.concurrency.bench import Run
from qemu_runner.suites.concurrency.builds import INSTRUCTIONS, build
from qemu_runner.suites.concurrency.checks import Check, checks
from qemu_runner.suites.concurrency.controls import NO_CONTROL
from qemu_runner.suites.concurrency.overlap import coverage, remark
from qemu_runner.suites.concurrency.referral import referrals
from qemu_runner.suites.concurrency.score import Score
from qemu_runner.suites.concurrency.session import AFTER_A_DEATH, Session
from qemu_runner.suites.search import derive_seed

SECONDS_TO_RETRY = 4.0
MOST_HUNG_BUILDS = 2
"""Each costs seconds, and they seldom hang for different reasons."""


@dataclass(frozen=True)
class Shard:
    settings: Settings
    arch: str
    builds: tuple[str, ...]
    alone: bool
    round: int = 0

    def random_for(self, check: Check, number: int = 0) -> Random:
        return Random(derive_seed(self.settings.seed, self.arch, self.round, number, check.listed.name))

    def checks(self, name: str, only: frozenset[str] | None = None) -> list[Check]:
        settings = self.settings if only is None else replace(self.settings, only=only)
        every = checks(settings, build(self.settings, self.arch, name), self.round)
        mine = [check for check in every if check.needs_overlap == self.alone]
        Random(self.round).shuffle(mine)  # Should the time run out, the next round then reaches others.
        return mine

    def run(self) -> Tally:
        tally, runs, hung_builds, hangs = Tally(), [], 0, False
        with Score(self.settings, self.arch) as score:
            for name in self.builds:
                if hangs:
                    names = [check.listed.name for check in self.checks(name)]
                    if score.suspects:
                        tally.unjudged |= dict.fromkeys(names, AFTER_A_DEATH)
                    else:
                        tally.inconclusive |= dict.fromkeys(names, NO_CONTROL)
                    continue
                session = Session(score, name, tally, self.random_for)
                session.run(self.checks(name))
                for referral in referrals(self.settings, session.build, session.inquiry.wrong):
                    tally.suspects += referral.run().suspects
                runs += session.runs
                hung_builds += session.bench.hangs > 0
                hangs = hung_builds >= MOST_HUNG_BUILDS or _others_would_hang(session)
        remarks = remark(self.arch, runs) if self.round == 0 else []
        return _completed(replace(tally, remarks=remarks), runs, score)


@dataclass(frozen=True)
class Retry:
    """Tries races again with new trials, until each has a verdict or the time is up."""

    shard: Shard
    names: frozenset[str]

    @property
    def alone(self) -> bool:
        return self.shard.alone

    def run(self) -> Tally:
        shard, tally, runs = self.shard, Tally(), list[Run]()
        deadline, hopeful = time.monotonic() + SECONDS_TO_RETRY, True
        with Score(shard.settings, shard.arch) as score:
            while hopeful:
                shard, hopeful = replace(shard, round=shard.round - 1), False
                for name in shard.builds:
                    if time.monotonic() > deadline:
                        break
                    blamed = {variant for each in score.suspects for variant in each.finding.variants}
                    left = shard.checks(name, self.names.difference(tally.checked, tally.unjudged, blamed))
                    if left:
                        session = Session(score, name, tally, shard.random_for)
                        session.run(left)
                        runs += session.runs
                        # Where no control is ever caught, the machine or the emulator runs one thread at a time.
                        hopeful |= session.controls_caught > 0
                        if session.bench.gave_up:
                            deadline = 0
        return _completed(tally, runs, score)


def _others_would_hang(session: Session) -> bool:
    """Whether the emulator has hung, rather than the code that one build gave it."""
    deadlocks = (proof.violation for proof in session.inquiry.proofs if proof.violation.fault is Fault.DEADLOCK)
    on_an_instruction = session.build.name == INSTRUCTIONS and any(each.culprit.stands_alone for each in deadlocks)
    return session.bench.stuck or on_an_instruction


def _completed(tally: Tally, runs: list[Run], score: Score) -> Tally:
    return replace(
        tally,
        programs=sum(run.observation.attempts > 0 for run in runs),
        operations=sum(run.operations for run in runs),
        coverage=coverage(runs),
        inconclusive={name: why for name, why in tally.inconclusive.items() if name not in tally.checked},
        suspects=[*tally.suspects, *score.suspects],
    )
