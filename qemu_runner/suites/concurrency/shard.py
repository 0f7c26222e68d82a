"""One build's checks, run once: first the controls, then the rest, then the reckoning."""

import os
from dataclasses import dataclass, replace
from functools import partial
from random import Random

from model.concurrency import scripts
from model.concurrency.trials import Form, Trial
from qemu_runner.findings.deviations import Key, cause_key
from qemu_runner.settings import Settings
from qemu_runner.suites.base import Suspect, Suspects, Tally
from qemu_runner.suites.concurrency.bench import Bench, Run
from qemu_runner.suites.concurrency.builds import build
from qemu_runner.suites.concurrency.checks import Check, checks, duels, pool
from qemu_runner.suites.concurrency.findings import cause_of, make_finding
from qemu_runner.suites.concurrency.overlap import NO_OVERLAP, coverage, remark
from qemu_runner.suites.concurrency.shrinking import parcel, shrink
from qemu_runner.suites.search import derive_seed

CONTROL_TRIES = 6
SECONDS, SECONDS_A_TRIAL = 0.3, 0.002
"""The limit on a shard's trials, which only a busy machine reaches."""
SECONDS_WITHOUT_CONTROL = 0.05
"""They can no longer pass, but may still fail."""
UNHURRIED = 600.0
"""Scripts and interrupts need no second core, so they are worth waiting for."""
RETRIALS = 3


@dataclass(frozen=True)
class Shard:
    settings: Settings
    arch: str
    build: str
    alone: bool
    round: int
    speaks: bool
    """Whether it words the overlap that it reached. One line from each shard would drown the report."""

    def draw(self, check: Check) -> list[Trial]:
        return list(check.trials(Random(derive_seed(self.settings.seed, self.arch, self.round, check.listed.name))))

    def run(self) -> Tally:
        built = build(self.settings, self.arch, self.build)
        mine = [check for check in checks(self.settings, built, self.round) if check.needs_overlap == self.alone]
        with Bench(built) as bench:
            session = Session(self, bench)
            proven = {check.setting for check in mine if check.is_control and session.control(check)}
            rest = [check for check in mine if not check.is_control]
            # Should the time run out, the next round then reaches others.
            Random(self.round).shuffle(rest)
            rest.sort(key=lambda check: not check.locks)
            scripted = [check for check in rest if check.form is Form.SCRIPT]
            session.judge(scripted, UNHURRIED)
            session.judge([check for check in rest if check.setting in proven], None if self.alone else UNHURRIED)
            unproven = [check for check in rest if check.setting not in proven and check not in scripted]
            session.judge(unproven, SECONDS_WITHOUT_CONTROL, can_pass=False)
        return replace(
            session.tally,
            programs=sum(run.observation.attempts > 0 for run in session.runs),
            operations=sum(run.operations for run in session.runs),
            coverage=coverage(session.runs),
            remarks=remark(f"{self.arch} {self.build}", session.runs) if self.speaks else [],
            suspects=list(session.suspects.values()),
        )


def _never_succeeds(undisturbed: Run) -> bool:
    return undisturbed.conclusive and not any(map(scripts.succeeded, undisturbed.observation.results))


class Session:
    """Keeps the score of one shard."""

    def __init__(self, shard: Shard, bench: Bench) -> None:
        self.shard, self.bench, self.build = shard, bench, bench.build
        self.tally = Tally()
        self.runs: list[Run] = []
        self.suspects = Suspects()

    def control(self, check: Check) -> bool:
        """Whether what is not atomic was seen not to be, in a trial that overlapped as others must."""
        (trial,) = self.shard.draw(check)
        for _ in range(CONTROL_TRIES if len(os.sched_getaffinity(0)) > 1 or not check.needs_overlap else 1):
            (run,) = self.bench.run([trial], SECONDS)
            if run.verdict and run.verdict.result and run.conclusive:
                self.tally.checked[check.listed.name] += 1
                return True
        self.tally.inconclusive[check.listed.name] = self._excuse()
        return False

    def judge(self, chosen: list[Check], seconds: float | None = None, can_pass: bool = True) -> None:
        trials = [self.shard.draw(check) for check in chosen]
        flat = [trial for each in trials for trial in each]
        runs = iter(self.bench.run(flat, seconds or SECONDS + SECONDS_A_TRIAL * len(flat)))
        for check, own in zip(chosen, trials, strict=True):
            self._reckon(check, [next(runs) for _ in own], can_pass)

    def _reckon(self, check: Check, runs: list[Run], can_pass: bool) -> None:
        name, tally = check.listed.name, self.tally
        self.runs += runs
        blamed = [self._accuse(name, run) for run in runs if run.verdict]
        if name in blamed:
            tally.checked[name] += 1
        elif blamed:
            tally.inconclusive[name] = f"it met {blamed[0]}, which is at fault."
        elif check.form is Form.SCRIPT and _never_succeeds(runs[0]):
            tally.inconclusive[name] = "the store-conditional failed even when nothing came between."
        elif can_pass and 2 * sum(run.conclusive for run in runs) > len(runs):
            tally.checked[name] += len(runs)
        else:
            tally.inconclusive[name] = self._excuse()

    def _excuse(self) -> str:
        if self.bench.gave_up:
            return f"the guest ended again and again; at last {self.bench.deaths[-1]}."
        return NO_OVERLAP

    def _accuse(self, name: str, run: Run) -> str:
        """Returns the variant that is to blame, which in a history need not be the one that was checked."""
        assert run.verdict
        if run.verdict.result and (wrong := self.bench.wrong_by_itself(run.trial)):
            name = self.build.variant(wrong.name)
            suite = self.build.name.partition("/")[0]
            self.tally.unjudged[name] = f"it is wrong even in one thread. Run `--suite {suite}` to see how."
            return name
        if run.trial.form is Form.HISTORY and run.verdict.result and self._key(run) not in self.suspects:
            run = self._cross_examine(run)
        assert run.verdict
        culprit = run.verdict.violation.culprit
        if run.trial.form is Form.HISTORY and culprit in self.build.repertoire.operations:
            name = self.build.variant(culprit.name)
        self.suspects.note(self._key(run), name, partial(self._suspect, run, name))
        return name

    def _suspect(self, run: Run, name: str) -> Suspect:
        assert run.verdict
        finding, doubts = make_finding(self.build, run, name), len(run.verdict.violation.suspects)
        shrinker = partial(shrink, self.shard.settings, self.build.name, parcel(run.trial), doubts, finding)
        return Suspect(finding, shrinker if run.verdict.result else None)

    def _key(self, run: Run) -> Key:
        assert run.verdict
        return cause_key(cause_of(self.build, run.trial, run.verdict.violation), self.shard.settings.deviations)

    def _cross_examine(self, run: Run) -> Run:
        """One history seldom proves whose fault it is. Looks for a suspect that fails without the others."""
        assert run.verdict
        violation, company = run.verdict.violation, run.trial.company
        present = (step.operation for step in run.trial.steps)
        suspects = list(dict.fromkeys((violation.culprit, *violation.suspects, *present)))
        families = {each.family for each in suspects}
        witnesses = [each for each in pool(self.build, company) if each.family not in families]
        random = Random(self.shard.settings.seed)
        for suspect in suspects * RETRIALS:
            for trial in duels(suspect, witnesses, company, random):
                again = self.bench.insist(trial, tries=1)
                if again.verdict and again.verdict.violation.culprit is suspect:
                    return again
        return run
