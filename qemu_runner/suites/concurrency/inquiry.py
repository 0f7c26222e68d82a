"""Whose fault a failure is.

One result seldom tells: a torn load and a torn store look alike. So guilt is proven by further trials, in
which an operation fails against itself, or against a third one that its rival gets on with.
"""

import time
from collections.abc import Callable, Collection, Iterable, Sequence
from random import Random

from model.concurrency import histories
from model.concurrency.contention import Habit, habit_of
from model.concurrency.operations import Company, Operation, Output
from model.concurrency.trials import Fault, Form, Trial
from model.isa.rows import Kind
from model.strategies import threads
from qemu_runner.suites.concurrency.bench import Bench, Run
from qemu_runner.suites.concurrency.controls import takes_a_lock

LONE_MEMORIES = 12
MIRROR_SCALES = (4, 16, 64)
WITNESSES, WITNESS_SCALE = 3, 64
SECONDS_A_PASS, SECONDS_A_MIRROR = 2.0, 0.005
SECONDS_FOR_WITNESSES = 6.0
UNHURRIED = 600.0


class Inquiry:
    """What is known of the operations of one build."""

    def __init__(self, bench: Bench, seed: int, is_known: Callable[[Run], bool]) -> None:
        self.bench, self.is_known, self.random = bench, is_known, Random(seed)
        self.proofs: list[Run] = []
        """Failures whose culprit is certain."""
        self.wrong: dict[Operation, Run] = {}
        """Operations that break the model with no other thread about, and where each was seen to."""
        self._mirrored: set[tuple[Operation, Company]] = set()

    @property
    def faulty(self) -> set[Operation]:
        return {*self.wrong, *(proof.violation.culprit for proof in self.proofs)}

    def investigate(self, failures: Sequence[Run]) -> list[Run]:
        """Returns the failures whose culprit is not proven."""
        shared = [run for run in failures if not self._is_wrong(run) and not self._speaks_for_itself(run)]
        for scale in MIRROR_SCALES:
            for company in dict.fromkeys(run.trial.company for run in shared):
                alike = [run for run in shared if run.trial.company is company]
                # A fault that is in one variant is in its siblings too, and each is named only if it fails itself.
                pending = [run for run in alike if not (run.died and self.is_settled(run))]
                self._mirror(pending, company, scale)
            for run in shared:
                if not self.is_settled(run):
                    self._presume_known(run)
            shared = [run for run in shared if not self.is_settled(run)]
        deadline, unproven = time.monotonic() + SECONDS_FOR_WITNESSES, []
        for run in shared:
            if takes_a_lock(run.trial):
                self.proofs.append(run.accusing(self._faulty_half(run.trial)))
            elif not self.is_settled(run) and not self._call_witnesses(run, deadline):
                unproven.append(run.accusing(None))
        return unproven

    def is_settled(self, run: Run) -> bool:
        return bool(self.proof_for(run)) or (not takes_a_lock(run.trial) and self._has_wrong(run.trial))

    def proof_for(self, run: Run) -> Run | None:
        """One that accounts for this failure: by one of its own operations, or else by a sibling of one."""
        suspects = self._suspects(run.trial)
        for proof in sorted(self.proofs, key=lambda proof: proof.violation.culprit not in suspects):
            culprit, observed = proof.violation.culprit, proof.violation.observed
            if proof.trial == run.trial:
                return proof
            kin = (each for each in suspects if each is culprit or _is_sibling(each, culprit))
            # What may be excused must not cover for anything else.
            if any(not observed or run.accusing(each).violation.observed == observed for each in kin):
                return proof
        return None

    def examine(self, mnemonics: Collection[str], company: Company) -> Run | None:
        """A proof against an operation that is made of these instructions, if it fails against itself."""
        made_of_them = [
            each
            for each in self.bench.build.repertoire.operations
            if each.atomics and all(variant.mnemonic in mnemonics for variant in each.atomics)
        ]

        def proof() -> Run | None:
            families = {each.family for each in made_of_them}
            return next((each for each in self.proofs if each.violation.culprit.family in families), None)

        if not proof():
            fresh = [each for each in made_of_them if (each, company) not in self._mirrored]
            self._try_mirrors(fresh, company, MIRROR_SCALES[1])
        return proof()

    def _suspects(self, trial: Trial) -> list[Operation]:
        """Its operations, and those that are made of the instructions of its lock."""
        if not takes_a_lock(trial):
            return trial.operations
        parts = {variant for half in trial.operations for variant in half.atomics}
        repertoire = self.bench.build.repertoire
        made_of_parts = [each for each in repertoire.operations if each.atomics and parts.issuperset(each.atomics)]
        return [*made_of_parts, *trial.operations]

    def _speaks_for_itself(self, run: Run) -> bool:
        """Takes a failure as a proof if there is nobody else to blame."""
        scripted = run.trial.form is Form.SCRIPT and not run.died
        if alone := scripted or len(run.trial.operations) == 1:
            self.proofs.append(run.accusing(run.violation.culprit))
        return alone

    def _has_wrong(self, trial: Trial) -> bool:
        return any(each in self.wrong for each in trial.operations)

    def _is_wrong(self, run: Run) -> bool:
        """Whether an operation of the trial is wrong by itself. That is no matter of atomicity."""
        trial = run.trial
        if run.died or trial.form is Form.SCRIPT or takes_a_lock(trial):
            return False
        if not self._has_wrong(trial):
            lone = histories.lone_steps(trial._replace(form=Form.HISTORY, company=Company.THREADS), LONE_MEMORIES)
            for each in self.bench.run(lone, UNHURRIED, scale=0):
                if each.verdict:
                    self.wrong.setdefault(each.violation.culprit, run)
        return self._has_wrong(trial)

    def _mirror(self, failures: list[Run], company: Company, scale: int) -> None:
        convicted = {proof.violation.culprit for proof in self.proofs}

        def untried(runs: Iterable[Run]) -> list[Operation]:
            suspects = dict.fromkeys(each for run in runs for each in self._suspects(run.trial))
            return [each for each in suspects if each.stands_alone and each not in convicted and each not in self.wrong]

        for run in (each for each in failures if each.died):
            # One at a time, since each may cost the wait for a hang.
            for suspect in untried([run]):
                if not self.is_settled(run):
                    self._try_mirrors([suspect], company, scale)
        self._try_mirrors(untried(each for each in failures if not each.died), company, scale)

    def _try_mirrors(self, suspects: Sequence[Operation], company: Company, scale: int) -> None:
        self._mirrored.update((each, company) for each in suspects)
        trials = [trial for each in suspects for trial in threads.mirrors(self.random, each, company)]
        for run in self.bench.run(trials, SECONDS_A_PASS + SECONDS_A_MIRROR * len(trials), scale):
            if run.verdict and not self._is_wrong(run):
                self._speaks_for_itself(run)

    def _presume_known(self, run: Run) -> None:
        """A failure that is exactly what a known deviation gives is no news, even if it does not recur."""
        for suspect in run.trial.operations:
            if self.is_known(accused := run.accusing(suspect)) and accused.violation.fault is not Fault.UNEXPLAINED:
                self.proofs.append(accused)
                return

    def _faulty_half(self, lock: Trial) -> Operation:
        """The release if it is wrong in one thread, and else the acquire."""
        acquire, release = lock.threads[0]
        taken = acquire.after(lock.memory, Output())[0]
        (run,) = self.bench.run([Trial(Form.HISTORY, Company.THREADS, taken, ((release,),))], UNHURRIED, scale=0)
        return release.operation if run.verdict else acquire.operation

    def _call_witnesses(self, run: Run, deadline: float) -> bool:
        """Convicts a suspect that also fails with a third operation, with which the other suspects do not."""
        if run.died or run.trial.form is not Form.HISTORY:
            return False
        suspects = [each for each in run.trial.operations if _would_explain(run, each)] or run.trial.operations

        def meet(suspect: Operation, witness: Operation) -> list[Run]:
            trials = threads.duels(self.random, suspect, [witness], run.trial.company)
            return self.bench.run(trials, SECONDS_A_PASS, WITNESS_SCALE)

        for suspect in suspects:
            for witness in self._witnesses(suspect, run.trial):
                if time.monotonic() > deadline:
                    return False
                failed = [each for each in meet(suspect, witness) if each.verdict and not self._is_wrong(each)]
                proof = next((each for each in failed if _would_explain(each, suspect)), None)
                others = (each for other in suspects if other is not suspect for each in meet(other, witness))
                if proof and all(each.conclusive and not each.verdict for each in others):
                    self.proofs.append(proof.accusing(suspect))
                    return True
        return False

    def _witnesses(self, suspect: Operation, trial: Trial) -> list[Operation]:
        """Writers of its size, each from another family. Exchanges come first: they see what they replace."""
        families = {each.family for each in (*trial.operations, *self.faulty)}
        found = {
            each.family: each
            for each in self.bench.build.repertoire.pool(trial.company)
            if (each.size, each.realm) == (suspect.size, suspect.realm)
            and each.kind is not Kind.LOAD
            and each.family not in families
        }
        ranked = sorted(
            found.values(), key=lambda each: (habit_of(each) is not Habit.EXCHANGE, each.kind is Kind.UPDATE)
        )
        return ranked[:WITNESSES]


def _is_sibling(one: Operation, other: Operation) -> bool:
    return one.stands_alone and other.stands_alone and one.family == other.family


def _would_explain(run: Run, suspect: Operation) -> bool:
    return not run.died and run.accusing(suspect).violation.fault is not Fault.UNEXPLAINED
