"""Finds who is at fault, and makes one suspect of each fault, however many trials showed it.

One result seldom tells: a torn load and a torn store look alike. So an operation is blamed only after further trials,
in which it fails against itself, or against a third operation with which its first partner does not fail.
"""

import time
from collections.abc import Collection, Iterable, Sequence
from contextlib import ExitStack
from functools import partial
from random import Random

from model.concurrency import histories
from model.concurrency.contention import Workload, takes_a_lock, workload_of
from model.concurrency.operations import Operation, Output, Peers
from model.concurrency.trials import Form, RaceFault, Trial
from model.isa.rows import Kind
from model.strategies import threads
from qemu_runner.findings.deviations import Key, cause_key
from qemu_runner.settings import Settings
from qemu_runner.suites.base import Tally
from qemu_runner.suites.concurrency.builds import INSTRUCTIONS, make_build
from qemu_runner.suites.concurrency.checker import UNHURRIED, Checker, Failure, TrialRun
from qemu_runner.suites.concurrency.describe import cause_of, describe
from qemu_runner.suites.concurrency.simpler import shrink

LONE_MEMORIES = 12
SCALES_AGAINST_ITSELF = (4, 16, 64)
THIRD_OPERATIONS, SCALE_AGAINST_A_THIRD, SECONDS_AGAINST_THIRDS = 3, 64, 6.0
SECONDS_A_REQUEST, SECONDS_A_TRIAL = 2.0, 0.005


class Culprits:
    """The operations of one build that are known to be faulty, and the further trials that find them."""

    def __init__(self, settings: Settings, checker: Checker) -> None:
        self.settings, self.checker, self.table = settings, checker, checker.build.table
        self.random = Random(settings.seed)
        self.proofs: list[Failure] = []
        """These are the failures whose culprit is certain."""
        self.wrong: dict[Operation, Failure] = {}
        """These operations break the model even in one thread. Each comes with the failure that gave it away."""
        self._tried: set[tuple[Operation, Peers]] = set()

    @property
    def faulty_families(self) -> frozenset[str]:
        return frozenset(each.family for each in (*self.wrong, *(proof.violation.culprit for proof in self.proofs)))

    def investigate(self, failures: Sequence[Failure]) -> list[Failure]:
        """Adds to `proofs` and `wrong`, and returns the failures whose culprit is still not proven."""
        unclear = [each for each in failures if not self._is_wrong(each) and not self._take_as_proof(each)]
        for scale in SCALES_AGAINST_ITSELF:
            for peers in dict.fromkeys(each.trial.peers for each in unclear):
                self._try_candidates([each for each in unclear if each.trial.peers is peers], peers, scale)
            for failure in unclear:
                if not self.is_settled(failure):
                    self._match_a_known_deviation(failure)
            unclear = [each for each in unclear if not self.is_settled(each)]
        deadline, unproven = time.monotonic() + SECONDS_AGAINST_THIRDS, []
        for failure in unclear:
            if takes_a_lock(failure.trial):
                self.proofs.append(failure.blamed_on(self._faulty_half(failure.trial)))
            elif not self.is_settled(failure) and not self._try_against_thirds(failure, deadline):
                unproven.append(failure.blamed_on(None))
        return unproven

    def is_settled(self, failure: Failure) -> bool:
        return bool(self.proof_for(failure)) or self._has_wrong(failure.trial)

    def proof_for(self, failure: Failure) -> Failure | None:
        """A proof that accounts for this failure: against one of its operations, or else one of their family."""
        candidates = self._candidates(failure.trial)
        for proof in sorted(self.proofs, key=lambda proof: proof.violation.culprit not in candidates):
            if proof.trial == failure.trial:
                return proof
            culprit, observed = proof.violation.culprit, proof.violation.observed
            related = (each for each in candidates if each is culprit or _same_family(each, culprit))
            # A known deviation must not cover for anything else.
            if any(not observed or failure.blamed_on(each).violation.observed == observed for each in related):
                return proof
        return None

    def proof_against(self, mnemonics: Collection[str], peers: Peers) -> Failure | None:
        """A proof against an operation that is made of these instructions, if one fails against itself."""
        operations = [op for op in self.table.under_test if op.atomics]
        operations = [op for op in operations if all(variant.mnemonic in mnemonics for variant in op.atomics)]
        families = {each.family for each in operations}
        if not any(proof.violation.culprit.family in families for proof in self.proofs):
            untried = [each for each in operations if (each, peers) not in self._tried]
            self._try_against_themselves(untried, peers, SCALES_AGAINST_ITSELF[1])
        return next((proof for proof in self.proofs if proof.violation.culprit.family in families), None)

    def _candidates(self, trial: Trial) -> list[Operation]:
        """The operations of a trial, and those that are made of the instructions of its lock."""
        if not takes_a_lock(trial):
            return trial.operations
        parts = {variant for half in trial.operations for variant in half.atomics}
        return [each for each in self.table.under_test if each.atomics and parts >= {*each.atomics}] + trial.operations

    def _take_as_proof(self, failure: Failure) -> bool:
        """It does so only if no other operation can be to blame."""
        scripted = failure.trial.form is Form.SCRIPT and not failure.died
        if certain := scripted or len(failure.trial.operations) == 1:
            self.proofs.append(failure.blamed_on(failure.violation.culprit))
        return certain

    def _has_wrong(self, trial: Trial) -> bool:
        return not takes_a_lock(trial) and any(each in self.wrong for each in trial.operations)

    def _is_wrong(self, failure: Failure) -> bool:
        """Whether an operation of the trial is wrong even in one thread, which is no matter of atomicity."""
        trial = failure.trial
        if failure.died or trial.form is Form.SCRIPT or takes_a_lock(trial):
            return False
        if not self._has_wrong(trial):
            lone = histories.lone_steps(trial._replace(form=Form.HISTORY, peers=Peers.THREADS), LONE_MEMORIES)
            for each in self.checker.failures(lone, UNHURRIED, scale=0):
                self.wrong.setdefault(each.violation.culprit, failure)
        return self._has_wrong(trial)

    def _try_candidates(self, failures: list[Failure], peers: Peers, scale: int) -> None:
        """A fault is often in a whole family, and each member is named only if it fails itself."""
        proven = {proof.violation.culprit for proof in self.proofs}

        def unproven(failures: Iterable[Failure]) -> list[Operation]:
            candidates = dict.fromkeys(each for failure in failures for each in self._candidates(failure.trial))
            return [each for each in candidates if each.stands_alone and each not in proven and each not in self.wrong]

        for death in (each for each in failures if each.died):
            # These go one at a time, since each may cost the wait for a hang.
            for candidate in unproven([death]):
                if not self.is_settled(death):
                    self._try_against_themselves([candidate], peers, scale)
        self._try_against_themselves(unproven(each for each in failures if not each.died), peers, scale)

    def _try_against_themselves(self, operations: Sequence[Operation], peers: Peers, scale: int) -> None:
        self._tried.update((each, peers) for each in operations)
        trials = [trial for each in operations for trial in threads.against_itself(self.random, each, peers)]
        for failure in self.checker.failures(trials, SECONDS_A_REQUEST + SECONDS_A_TRIAL * len(trials), scale):
            if not self._is_wrong(failure):
                self._take_as_proof(failure)

    def _match_a_known_deviation(self, failure: Failure) -> None:
        """A failure that is exactly what a known deviation gives is no news, even if it does not recur."""
        for blamed in map(failure.blamed_on, failure.trial.operations):
            if _is_known(self.settings, blamed) and blamed.violation.fault is not RaceFault.UNEXPLAINED:
                self.proofs.append(blamed)
                return

    def _faulty_half(self, lock: Trial) -> Operation:
        """The release is at fault if it is wrong in one thread, and otherwise the acquire."""
        acquire, release = lock.threads[0]
        only_release = Trial(Form.HISTORY, Peers.THREADS, acquire.after(lock.memory, Output())[0], ((release,),))
        return release.operation if self.checker.failures([only_release], UNHURRIED, scale=0) else acquire.operation

    def _try_against_thirds(self, failure: Failure, deadline: float) -> bool:
        """Blames a candidate that also fails with a third operation, with which the other candidates do not."""
        trial = failure.trial
        if failure.died or trial.form is not Form.HISTORY:
            return False
        candidates = [each for each in trial.operations if _would_explain(failure, each)] or trial.operations

        def race(candidate: Operation, third: Operation) -> list[TrialRun]:
            trials = threads.histories_of(self.random, candidate, [third], trial.peers)
            return self.checker.run(trials, SECONDS_A_REQUEST, SCALE_AGAINST_A_THIRD)

        for candidate in candidates:
            for third in self._thirds(candidate, trial):
                if time.monotonic() > deadline:
                    return False
                failed = [run.failure for run in race(candidate, third) if run.failure]
                proofs = [each for each in failed if not self._is_wrong(each) and _would_explain(each, candidate)]
                others = (run for other in candidates if other is not candidate for run in race(other, third))
                if proofs and all(run.conclusive and not run.failure for run in others):
                    self.proofs.append(proofs[0].blamed_on(candidate))
                    return True
        return False

    def _thirds(self, candidate: Operation, trial: Trial) -> list[Operation]:
        """Writers of its size, each from another family. Exchanges come first: they see what they replace."""
        excluded = self.faulty_families | {each.family for each in trial.operations}
        by_family = {
            each.family: each
            for each in self.table.pool(trial.peers)
            if each.size == candidate.size and each.fallback == candidate.fallback and each.kind is not Kind.LOAD
        }
        writers = [each for each in by_family.values() if each.family not in excluded]
        writers.sort(key=lambda each: (workload_of(each) is not Workload.EXCHANGE, each.kind is Kind.UPDATE))
        return writers[:THIRD_OPERATIONS]


class Triage(ExitStack):
    """Holds the guests of one target, and notes their failures in a tally."""

    def __init__(self, settings: Settings, arch: str, tally: Tally) -> None:
        super().__init__()
        self.settings, self.arch, self.tally = settings, arch, tally
        self._culprits: dict[str, Culprits] = {}
        self._firsts: dict[str | Key, Key] = {}
        """For each origin and each cause, this is the suspect that stands for it."""

    def culprits(self, build: str) -> Culprits:
        if build not in self._culprits:
            checker = self.enter_context(Checker(make_build(self.settings, self.arch, build)))
            self._culprits[build] = Culprits(self.settings, checker)
        return self._culprits[build]

    def note(self, failure: Failure, variants: Iterable[str] = ()) -> None:
        """Takes a failure, and the variants that are proven to be at fault in it."""
        if failure.violation.others:
            if any(cause_of(failure.blamed_on(each)).origin in self._firsts for each in failure.trial.operations):
                return  # One of its operations has a fault that is already noted.
        elif failure.build.implementation and not _is_known(self.settings, failure):
            # A call is only as atomic as the instructions that it runs.
            proof = self.culprits(INSTRUCTIONS).proof_against(cause_of(failure).instructions, failure.trial.peers)
            if proof and not _is_known(self.settings, proof):
                failure = proof
        cause = cause_of(failure)
        key = own_key = cause_key(cause, self.settings.deviations)
        if cause.origin and not key.deviation:
            key = self._firsts.setdefault(cause.origin, self._firsts.get(own_key, own_key))
            self._firsts.setdefault(own_key, key)
        shrinker = None if failure.died else partial(shrink, self.settings)
        self.tally.note(key, variants, partial(describe, failure), shrinker)


def _is_known(settings: Settings, failure: Failure) -> bool:
    return bool(cause_key(cause_of(failure), settings.deviations).deviation)


def _same_family(one: Operation, other: Operation) -> bool:
    return one.stands_alone and other.stands_alone and one.family == other.family


def _would_explain(failure: Failure, candidate: Operation) -> bool:
    return not failure.died and failure.blamed_on(candidate).violation.fault is not RaceFault.UNEXPLAINED
