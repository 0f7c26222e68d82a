"""What became of each variant."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from qemu_runner.campaign.part import Gap, Part
from qemu_runner.reports.entries import ReportEntry
from qemu_runner.suites.base import Listed

STATUSES = ("failed", "known", "passed", "skipped")
"""Of several for one variant, the earliest counts."""


@dataclass(frozen=True)
class Verdict:
    arch: str
    suite: str
    variant: Listed
    status: str
    reason: str | None
    gap: Gap | None = None

    @property
    def place(self) -> tuple[str, str, str]:
        return self.arch, self.suite, self.variant.name


def verdicts_of(parts: Iterable[Part], entries: Sequence[ReportEntry]) -> Iterator[Verdict]:
    blamed = {
        place: ("known" if entry.deviation else "failed", finding.cause.summary)
        for entry in reversed(entries)  # So that a new finding wins.
        for place, finding in entry.places().items()
    }
    for part in parts:
        for variant in part.listed():
            if blame := blamed.get((part.arch, part.suite, variant.name)):
                yield Verdict(part.arch, part.suite, variant, *blame)
            else:
                gap, reason = part.gap(variant)
                yield Verdict(part.arch, part.suite, variant, "skipped" if gap else "passed", reason, gap)


def one_for_each_variant(verdicts: Iterable[Verdict]) -> list[Verdict]:
    """Several emulators, compilers or case files may each have given one."""
    best: dict[tuple[str, str, str], Verdict] = {}
    for verdict in verdicts:
        first = best.setdefault(verdict.place, verdict)
        if STATUSES.index(verdict.status) < STATUSES.index(first.status):
            best[verdict.place] = verdict
    return list(best.values())
