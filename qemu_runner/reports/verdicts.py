"""What became of each variant."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from enum import StrEnum

from qemu_runner.campaign.results import Part
from qemu_runner.suites.base import Listed

STATUSES = ("failed", "known", "passed", "skipped")
"""Of several for one variant, the earliest counts."""


class Gap(StrEnum):
    """Why a variant was skipped."""

    CANNOT_RUN = "cannot run here"
    ABSENT = "absent"
    INCONCLUSIVE = "inconclusive"
    NOT_JUDGED = "not judged"
    NOT_REACHED = "not reached"


@dataclass(frozen=True)
class Verdict:
    arch: str
    suite: str
    variant: Listed
    status: str
    reason: str | None
    gap: Gap | None = None


def verdicts_of(part: Part, blamed: Mapping[str, tuple[str, str]]) -> Iterator[Verdict]:
    """`blamed` holds the status and the summary of each variant that shows a finding."""
    if part.problems and not part.variants:
        yield Verdict(part.arch, part.suite, Listed("(all)", "(all)"), "skipped", part.problems[0], Gap.CANNOT_RUN)
    for variant in part.variants:
        if variant.name in blamed:
            yield Verdict(part.arch, part.suite, variant, *blamed[variant.name])
        elif skipped := _why_skipped(part, variant):
            yield Verdict(part.arch, part.suite, variant, "skipped", *skipped)
        else:
            yield Verdict(part.arch, part.suite, variant, "passed", None)


def _why_skipped(part: Part, variant: Listed) -> tuple[str, Gap] | None:
    name, tally = variant.name, part.tally
    if variant.skipped:
        return variant.skipped, next((gap for gap in Gap if variant.skipped.startswith(gap)), Gap.CANNOT_RUN)
    if name in tally.unjudged:
        return f"not judged: {tally.unjudged[name]}", Gap.NOT_JUDGED
    if tally.checked[name]:
        return None
    if name in tally.inconclusive:
        reason = tally.inconclusive[name]
        return (reason, Gap.ABSENT) if reason.startswith("absent") else (f"inconclusive: {reason}", Gap.INCONCLUSIVE)
    if part.problems:
        return part.problems[0], Gap.CANNOT_RUN
    return "the run ended before it was reached.", Gap.NOT_REACHED
