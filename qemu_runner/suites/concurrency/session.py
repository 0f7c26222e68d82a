"""One build's checks, run once: first the controls, then the rest, then the reckoning."""

from collections.abc import Callable, Collection, Sequence
from random import Random

from model.concurrency import scripts
from model.concurrency.operations import Company, Operation
from model.concurrency.trials import Form
from qemu_runner.suites.base import Tally
from qemu_runner.suites.concurrency import controls
from qemu_runner.suites.concurrency.bench import Run
from qemu_runner.suites.concurrency.checks import Check
from qemu_runner.suites.concurrency.inquiry import UNHURRIED
from qemu_runner.suites.concurrency.score import Score

CONTROL_TRIES = 6
SECONDS, SECONDS_A_TRIAL = 0.3, 0.002
"""The limit on a build's trials, which only a busy machine reaches."""
SECONDS_WITHOUT_CONTROL = 0.05
"""They can no longer pass, but may still fail."""
PASSES = 3
"""A check that met a faulty rival is drawn again without it."""

AFTER_A_DEATH = "another race hung or crashed the emulator."
FAULTY_RIVAL = "it met a faulty operation."
UNPROVEN = "it took part in a failure whose culprit is not proven."


class Session:
    def __init__(self, score: Score, name: str, tally: Tally, random_for: Callable[[Check, int], Random]) -> None:
        """`random_for` takes a check and the number of the pass."""
        self.score, self.tally, self.random_for = score, tally, random_for
        self.inquiry = score.inquiry(name)
        self.bench, self.build = self.inquiry.bench, self.inquiry.bench.build
        self.runs: list[Run] = []
        self.controls_caught = 0

    def run(self, chosen: Sequence[Check]) -> None:
        excuses = {check.setting: self._control(check) for check in chosen if check.is_control}
        rest = [check for check in chosen if not check.is_control]
        self._judge([check for check in rest if check.form is Form.SCRIPT], UNHURRIED)
        # Locks come last, since one that is never released ends the session.
        for locks in (False, True):
            races = [check for check in rest if check.form is not Form.SCRIPT and check.locks == locks]
            self._judge([check for check in races if not excuses[check.setting]])
            for excuse in dict.fromkeys(filter(None, excuses.values())):
                hopeless = [check for check in races if excuses[check.setting] == excuse]
                self._judge(hopeless, SECONDS_WITHOUT_CONTROL, excuse)

    def _control(self, check: Check) -> str | None:
        """Why the checks that it speaks for cannot pass, if they cannot."""
        name, excuse = check.listed.name, controls.NO_CONTROL
        (trial,) = check.trials(self.random_for(check, 0), ())
        for _ in range(CONTROL_TRIES):
            if self.bench.gave_up:
                excuse = controls.NO_CONTROL
                break
            (run,) = self.bench.run([trial], SECONDS)
            if controls.caught(run):
                self.tally.checked[name] += 1
                self.controls_caught += 1
                return None
            excuse = controls.excuse(run)
            if run.died or run.on_one_core:
                break
        self.tally.inconclusive[name] = excuse
        return excuse

    def _judge(self, chosen: list[Check], seconds: float | None = None, excuse: str | None = None) -> None:
        """With an excuse they may fail, but not pass."""
        for number in range(PASSES):
            if chosen:
                chosen = self._pass(chosen, number, seconds, excuse)
        self.tally.inconclusive |= dict.fromkeys((check.listed.name for check in chosen), FAULTY_RIVAL)

    def _pass(self, chosen: list[Check], number: int, seconds: float | None, excuse: str | None) -> list[Check]:
        """Returns those that failed through the fault of another."""
        faulty = {each.family for each in self.inquiry.faulty}
        trials = [list(check.trials(self.random_for(check, number), faulty)) for check in chosen]
        flat = [trial for each in trials for trial in each]
        if seconds is None:
            # Interrupts need no second core, so they are worth waiting for.
            seconds = SECONDS + SECONDS_A_TRIAL * len(flat) if chosen[0].needs_overlap else UNHURRIED
        hopeless = self.bench.gave_up or excuse == controls.NO_CONTROL
        done = [Run(trial) for trial in flat] if hopeless else self.bench.run(flat, seconds)
        self.runs += done

        noted = len(self.inquiry.proofs)
        unproven = self.inquiry.investigate([run for run in done if run.verdict])
        self._note(self.inquiry.proofs[noted:], unproven)
        runs = iter(done)
        own = [[next(runs) for _ in each] for each in trials]
        return [check for check, its in zip(chosen, own, strict=True) if not self._reckon(check, its, excuse)]

    def _note(self, proofs: Sequence[Run], unproven: Sequence[Run]) -> None:
        def plainest(proof: Run) -> tuple[int, bool, bool]:
            place = self.build.indices[proof.violation.culprit.name]
            return place, proof.trial.company is not Company.THREADS, proof.trial.form is not Form.HISTORY

        # The first becomes the finding. If every target chooses alike, their findings are seen to be one.
        for proof in sorted(proofs, key=plainest):
            self.score.note(self.build, proof, self._variants([proof.violation.culprit]))
        for run in unproven:
            self.score.note(self.build, run, ())
            self.tally.unjudged |= dict.fromkeys(self._variants(run.trial.operations), UNPROVEN)
        suite = self.build.name.partition("/")[0]
        for operation in self.inquiry.wrong:
            reason = f"it is wrong even in one thread. The {suite} suite reports how."
            self.tally.unjudged[self.build.variant(operation.name)] = reason

    def _variants(self, operations: Collection[Operation]) -> list[str]:
        return [self.build.variant(each.name) for each in operations if each in self.build.repertoire.operations]

    def _reckon(self, check: Check, runs: list[Run], excuse: str | None) -> bool:
        """False if the check is still to be judged."""
        name, tally = check.listed.name, self.tally
        if failures := [run for run in runs if run.verdict]:
            return self._reckon_failures(check, failures)
        if check.form is Form.SCRIPT and runs[0].conclusive and not self._succeeds(runs[0]):
            tally.unjudged[name] = controls.NEVER_SUCCEEDS
        elif not excuse and self._suffice(check, runs):
            tally.checked[name] += len(runs)
        elif self.bench.gave_up and any(run.died for run in self.runs):
            tally.unjudged[name] = AFTER_A_DEATH
        elif self.bench.gave_up:
            tally.inconclusive[name] = controls.NO_CONTROL
        else:
            tally.inconclusive[name] = excuse or controls.excuse(runs[0])
        return True

    def _succeeds(self, undisturbed: Run) -> bool:
        seen = any(map(scripts.succeeded, undisturbed.observation.results))
        return seen or controls.can_succeed(self.bench, undisturbed.trial)

    def _suffice(self, check: Check, runs: list[Run]) -> bool:
        conclusive = sum(run.conclusive for run in runs)
        return conclusive == len(runs) if check.form is Form.SCRIPT else 2 * conclusive > len(runs)

    def _reckon_failures(self, check: Check, failures: list[Run]) -> bool:
        name = check.listed.name
        for run in failures:
            proof = self.inquiry.proof_for(run)
            if proof and (check.form is not Form.HISTORY or proof.violation.culprit is check.focus):
                self.score.note(self.build, proof, [name])
                self.tally.checked[name] += 1
            elif not self.inquiry.is_settled(run):
                self.tally.unjudged[name] = UNPROVEN
            elif check.focus in self.inquiry.wrong:
                self.tally.unjudged[name] = self.tally.unjudged[self.build.variant(check.focus.name)]
        return name in self.tally.unjudged or name in self.tally.checked
