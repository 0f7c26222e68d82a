"""The verdict of a campaign, as plain data that every form of report is written from."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field

from qemu_runner.campaign.results import Part, Results
from qemu_runner.campaign.rounds import Campaign
from qemu_runner.findings.deviations import Deviation, Key, load_deviations, recognise
from qemu_runner.findings.finding import STEM, Finding
from qemu_runner.settings import ARCHES, SUITES
from qemu_runner.suites.base import Listed

CONFORMS, FINDINGS, BAD_INPUT, COULD_NOT_TEST = 0, 1, 2, 125
STATUSES = ("failed", "known", "passed", "skipped")
"""Of several for one variant, the earliest counts."""


@dataclass
class Entry:
    finding: Finding
    deviation: Deviation | None
    contenders: list[str]
    path: str | None = None
    """Of its case file, once there is one."""
    stem: str = ""
    """The common name of its files."""

    @property
    def title(self) -> str:
        cause = self.finding.cause
        return f"{cause.arch} {cause.suite}: {cause.subject} {cause.summary}"

    @property
    def commands(self) -> list[str]:
        return [command.replace(STEM, self.stem) for command in self.finding.commands]

    @property
    def known_as(self) -> str:
        if not self.deviation:
            return ""
        return f"{self.deviation.id}: {self.deviation.reason} {self.deviation.caveat(self.finding.cause)}".strip()


@dataclass(frozen=True)
class Verdict:
    arch: str
    suite: str
    variant: Listed
    status: str
    reason: str | None


@dataclass
class Report:
    seed: int
    seconds: float
    strict: bool = False
    programs: int = 0
    operations: int = 0
    shards: int = 0
    verdicts: list[Verdict] = field(default_factory=list)
    entries: list[Entry] = field(default_factory=list)
    parts: list[Part] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    """What kept the run from giving a full verdict."""
    contenders: list[str] = field(default_factory=list)
    """Empty unless the run is differential."""
    choices: dict[str, list[str]] = field(default_factory=dict)
    """Where the contenders differ within what is permitted: what each did, by freedom."""

    @property
    def failures(self) -> list[Entry]:
        return [entry for entry in self.entries if self.strict or not entry.deviation]

    @property
    def exit_status(self) -> int:
        if self.failures:
            return FINDINGS
        return COULD_NOT_TEST if self.problems else CONFORMS

    @property
    def verdict(self) -> str:
        known = len(self.entries) - len(self.failures)
        aside = f", apart from {plural(known, 'known deviation')}" if known else ""
        if self.failures:
            return plural(len(self.failures), "finding") + aside
        return "Could not test" if self.problems else f"Conforms{aside}"

    @property
    def remarks(self) -> list[str]:
        return list(dict.fromkeys(remark for part in self.parts for remark in part.tally.remarks))

    @property
    def tools(self) -> list[str]:
        return sorted({f"{name} {version}" for part in self.parts for name, version in part.tools.items()})

    def counts(self) -> dict[tuple[str, str], Counter[str]]:
        """Variants by status, for each target and suite."""
        counts: dict[tuple[str, str], Counter[str]] = {}
        for verdict in self.verdicts:
            counts.setdefault((verdict.arch, verdict.suite), Counter())[verdict.status] += 1
        return counts

    def skipped(self) -> dict[str, list[Verdict]]:
        """By reason."""
        groups: dict[str, list[Verdict]] = {}
        for verdict in self.verdicts:
            if verdict.status == "skipped":
                groups.setdefault(verdict.reason or "", []).append(verdict)
        return groups


def plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def make_report(campaign: Campaign, strict: bool = False, required: tuple[str, ...] = ()) -> Report:
    """A tool that is missing for a target outside `required` only skips that target."""
    contenders = campaign.contenders
    report = Report(contenders[0].settings.seed, campaign.seconds, strict, shards=campaign.shards)
    report.entries = _entries(contenders)
    verdicts: dict[tuple[str, str, str], Verdict] = {}
    for results in contenders:
        for part in results.parts.values():
            report.parts.append(part)
            report.programs += part.tally.programs
            report.operations += part.tally.operations
            if not part.tool_missing or part.arch in required:
                report.problems += [problem for problem in part.problems if problem not in report.problems]
            for verdict in _verdicts(part, report.entries):
                key = (part.arch, part.suite, verdict.variant.name)
                verdicts[key] = min(verdicts.get(key, verdict), verdict, key=lambda each: STATUSES.index(each.status))
    report.verdicts = list(verdicts.values())
    judged = report.entries or any(each.status == "passed" for each in report.verdicts)
    if not judged and not report.problems and (report.verdicts or not report.programs):
        report.problems = list(report.skipped())[:3] or ["nothing was checked. `atomcheck list` shows what can be."]
    if contenders[0].label:
        report.contenders, report.choices = [each.label for each in contenders], _choices(contenders)
    return report


def _entries(contenders: list[Results]) -> list[Entry]:
    entries: dict[tuple[Key, str | None], Entry] = {}
    for results in contenders:
        deviations = load_deviations(results.settings.deviations)
        for key, sighting in results.merged().items():
            finding = sighting.finding
            entry = entries.setdefault(
                (key, sighting.path), Entry(finding, recognise(finding.cause, deviations), [], sighting.path)
            )
            entry.finding = entry.finding.also_in(finding.variants)
            entry.contenders.append(results.label)
    stems: Counter[str] = Counter()
    for entry in entries.values():
        cause = entry.finding.cause
        stem = re.sub(r"[^a-z0-9_]+", "-", f"{cause.arch} {cause.subject} {cause.summary}".lower())[:100].strip("-")
        stems[stem] += 1
        entry.stem = stem if stems[stem] == 1 else f"{stem}-{stems[stem]}"
    return sorted(entries.values(), key=_place)


def _place(entry: Entry) -> tuple[bool, int, int]:
    """Known deviations first, so that a terminal ends with the new findings."""
    return entry.deviation is None, SUITES.index(entry.finding.cause.suite), ARCHES.index(entry.finding.cause.arch)


def _verdicts(part: Part, entries: list[Entry]) -> Iterator[Verdict]:
    if part.problems and not part.variants:
        yield Verdict(part.arch, part.suite, Listed("(all)", "(all)"), "skipped", part.problems[0])
    own = (each for each in entries if (each.finding.cause.arch, each.finding.cause.suite) == (part.arch, part.suite))
    blamed = {name: entry for entry in own for name in entry.finding.variants}  # New findings come last, and win.
    tally = part.tally
    for variant in part.variants:
        name, status = variant.name, "skipped"
        if entry := blamed.get(name):
            status, reason = "known" if entry.deviation else "failed", entry.finding.cause.summary
        elif variant.skipped or name in tally.unjudged:
            reason = variant.skipped or f"not judged: {tally.unjudged[name]}"
        elif tally.checked[name]:
            status, reason = "passed", ""
        elif name in tally.inconclusive:
            reason = f"inconclusive: {tally.inconclusive[name]}"
        else:
            reason = part.problems[0] if part.problems else "the run ended before it was reached."
        yield Verdict(part.arch, part.suite, variant, status, reason or None)


def _choices(contenders: list[Results]) -> dict[str, list[str]]:
    taken: dict[str, list[set[str]]] = {}
    for index, results in enumerate(contenders):
        for part in results.parts.values():
            for choice in part.tally.choices:
                freedom, _, option = choice.rpartition(": ")
                taken.setdefault(f"{part.arch}: {freedom}", [set() for _ in contenders])[index].add(option)
    return {
        freedom: [" or ".join(sorted(each)) or "not met" for each in options]
        for freedom, options in sorted(taken.items())
        if any(each != options[0] for each in options)
    }
