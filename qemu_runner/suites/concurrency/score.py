"""The findings of a shard or a replay: one for each fault, however many trials showed it."""

from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import replace
from functools import partial

from qemu_runner.findings.deviations import Key, cause_key
from qemu_runner.findings.finding import Cause
from qemu_runner.settings import Settings
from qemu_runner.suites.base import Suspect, Suspects
from qemu_runner.suites.concurrency.bench import Bench, Run
from qemu_runner.suites.concurrency.builds import INSTRUCTIONS, Build, build
from qemu_runner.suites.concurrency.causes import cause_of
from qemu_runner.suites.concurrency.findings import make_finding
from qemu_runner.suites.concurrency.inquiry import Inquiry
from qemu_runner.suites.concurrency.shrinking import parcel, shrink


class Score(ExitStack):
    """Holds the guests of one target, and what they have shown."""

    def __init__(self, settings: Settings, arch: str) -> None:
        super().__init__()
        self.settings, self.arch = settings, arch
        self._suspects = Suspects()
        self._inquiries: dict[str, Inquiry] = {}
        self._firsts: dict[str | Key, Key] = {}
        """The finding that stands for each origin and each cause."""

    @property
    def suspects(self) -> list[Suspect]:
        return list(self._suspects.values())

    def inquiry(self, name: str) -> Inquiry:
        """Into the build of this name, with its bench."""
        if name not in self._inquiries:
            built = build(self.settings, self.arch, name)
            bench = self.enter_context(Bench(built))
            self._inquiries[name] = Inquiry(bench, self.settings.seed, partial(self._is_known, built))
        return self._inquiries[name]

    def note(self, built: Build, run: Run, variants: Iterable[str]) -> None:
        """A failure in which these variants are at fault. If its culprit is not proven there are none."""
        cause = cause_of(built, run)
        if run.violation.suspects and self._has_a_suspect(built, run):
            return
        if built.implementation and not run.violation.suspects and not self._key(cause).deviation:
            # A call is only as atomic as the instructions that it runs.
            beneath = self.inquiry(INSTRUCTIONS)
            proof = beneath.examine(cause.instructions, run.trial.company)
            if proof and not self._is_known(beneath.bench.build, proof):
                built, run = beneath.bench.build, proof
                cause = cause_of(built, run)
        key = self._key(cause)
        if cause.origin and not key.deviation:
            kin: list[str | Key] = [cause.origin, key]
            key = next((self._firsts[each] for each in kin if each in self._firsts), key)
            for each in kin:
                self._firsts.setdefault(each, key)
        first = self._suspects.get(key) or self._suspect(built, run)
        self._suspects[key] = replace(first, finding=first.finding.also_in(variants))

    def _has_a_suspect(self, built: Build, run: Run) -> bool:
        """Whether a fault that is already reported is in one of the operations of this failure."""
        return any(cause_of(built, run.accusing(each)).origin in self._firsts for each in run.trial.operations)

    def _key(self, cause: Cause) -> Key:
        return cause_key(cause, self.settings.deviations)

    def _is_known(self, built: Build, run: Run) -> bool:
        return bool(self._key(cause_of(built, run)).deviation)

    def _suspect(self, built: Build, run: Run) -> Suspect:
        finding = make_finding(built, run)
        if run.died:
            return Suspect(finding)
        return Suspect(finding, partial(shrink, self.settings, built.name, parcel(run.trial), finding))
