"""A case file as a piece of work."""

from dataclasses import dataclass

from qemu_runner.findings.document import Table
from qemu_runner.settings import Settings
from qemu_runner.suites import replay
from qemu_runner.suites.base import Tally
from qemu_runner.suites.case import arch_of, suite_of

INSISTENT = 4
"""Tries before a case that has failed is believed to pass. Some faults do not show every time."""


@dataclass(frozen=True)
class Replay:
    case: Table
    settings: Settings
    tries: int = 1

    @property
    def arch(self) -> str:
        return arch_of(self.case)

    @property
    def suite(self) -> str:
        return suite_of(self.case)

    @property
    def alone(self) -> bool:
        """Whether it is a race."""
        return self.suite == "concurrency" or "litmus" in self.case

    def run(self) -> Tally:
        """The first try that does not pass, or else the last. Raises CannotTest and BadInput."""
        for _ in range(self.tries):
            tally = replay(self.case, self.settings)
            if not passed(tally):
                break
        return tally


def passed(tally: Tally) -> bool:
    return not (tally.suspects or why_not_judged(tally))


def why_not_judged(tally: Tally) -> str:
    reasons = [*tally.unjudged.values(), *tally.inconclusive.values()]
    return reasons[0] if reasons else "" if tally.checked or tally.programs else "nothing was checked."
