"""One suite on one target: its variants, the sum of its tallies, and why a variant was not checked."""

from dataclasses import dataclass, field
from enum import StrEnum

from cross.errors import CannotTest, ToolMissing
from qemu_runner.suites.base import Listed, Tally

WHOLE_SUITE = "(all)"
"""Stands for the variants of a suite that could not even list them."""
MOST_REMARKS, MOST_PROBLEMS = 200, 3


class Gap(StrEnum):
    """Why a variant was skipped."""

    CANNOT_RUN = "cannot run here"
    ABSENT = "absent"
    INCONCLUSIVE = "inconclusive"
    NOT_JUDGED = "not judged"
    NOT_REACHED = "not reached"


@dataclass
class Part:
    arch: str
    suite: str
    variants: list[Listed] = field(default_factory=list)
    tools: dict[str, str] = field(default_factory=dict)
    tally: Tally = field(default_factory=Tally)
    """It holds no suspects, for the results keep those."""
    problems: list[str] = field(default_factory=list)
    """Why some or all of it could not run."""
    tool_missing: bool = False

    def add(self, tally: Tally) -> None:
        total = self.tally
        total.programs += tally.programs
        total.operations += tally.operations
        total.checked.update(tally.checked)
        total.coverage.update(tally.coverage)
        total.choices.update(tally.choices)
        total.unjudged |= tally.unjudged
        total.inconclusive |= tally.inconclusive
        total.remarks = list(dict.fromkeys(total.remarks + tally.remarks))[-MOST_REMARKS:]
        total.warnings = list(dict.fromkeys(total.warnings + tally.warnings))

    def cannot_run(self, problem: CannotTest, prefix: str = "") -> None:
        self.problems, self.tool_missing = [f"{prefix}{problem}"], isinstance(problem, ToolMissing)

    def listed(self) -> list[Listed]:
        if self.problems and not self.variants:
            return [Listed(WHOLE_SUITE, WHOLE_SUITE, skipped=self.problems[0])]
        return self.variants

    def gap(self, variant: Listed) -> tuple[Gap | None, str | None]:
        """Returns why a variant has no verdict, as a kind and in words. Both are None if it was checked."""
        name, tally = variant.name, self.tally
        if variant.skipped:
            return next((gap for gap in Gap if variant.skipped.startswith(gap)), Gap.CANNOT_RUN), variant.skipped
        if name in tally.unjudged:
            return Gap.NOT_JUDGED, f"not judged: {tally.unjudged[name]}"
        if tally.checked[name]:
            return None, None
        if name in tally.inconclusive:
            if tally.inconclusive[name].startswith(Gap.ABSENT):
                return Gap.ABSENT, tally.inconclusive[name]
            return Gap.INCONCLUSIVE, f"inconclusive: {tally.inconclusive[name]}"
        if self.problems:
            return Gap.CANNOT_RUN, self.problems[0]
        return Gap.NOT_REACHED, "the run ended before it was reached."
