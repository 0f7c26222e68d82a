"""The verdict of a campaign, as plain data that every form of report is written from."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

from qemu_runner.campaign.part import Gap, Part
from qemu_runner.campaign.results import Results
from qemu_runner.campaign.rounds import Campaign
from qemu_runner.findings.deviations import Claim
from qemu_runner.reports.demands import Demands
from qemu_runner.reports.entries import ReportEntry, entries_of
from qemu_runner.reports.verdicts import Verdict, one_for_each_variant, verdicts_of
from qemu_runner.statuses import CONFORMS, COULD_NOT_TEST, FINDINGS
from qemu_runner.words import plural

MOST_INCONCLUSIVE = 1 / 4
"""The share of the races that were asked for."""


@dataclass
class Report:
    seed: int
    seconds: float
    strict: bool = False
    shards: int = 0
    parts: list[Part] = field(default_factory=list)
    entries: list[ReportEntry] = field(default_factory=list)
    verdicts: list[Verdict] = field(default_factory=list)
    races: int = 0
    inconclusive: int = 0
    """How many of the races."""
    unmet: list[str] = field(default_factory=list)
    """What `--require` or `--baseline` asked for, and did not get."""
    problems: list[str] = field(default_factory=list)
    """What kept the run from giving a full verdict."""
    warnings: list[str] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    gone: list[Claim] = field(default_factory=list)
    """Known deviations that their own cases no longer show."""
    lacks: dict[str, list[str]] = field(default_factory=dict)
    """For each emulator or compiler of a comparison, why it cannot run what another can."""
    choices: dict[str, list[str]] = field(default_factory=dict)
    """What each of them did, for each freedom in which they differ."""

    @property
    def labels(self) -> list[str]:
        """The emulators or compilers that were compared, if any were."""
        return list(self.lacks)

    @property
    def failures(self) -> list[ReportEntry]:
        return [entry for entry in self.entries if not entry.deviation or (self.strict and entry.breaks_rule)]

    @property
    def exit_status(self) -> int:
        if self.failures or self.unmet:
            return FINDINGS
        return COULD_NOT_TEST if self.problems else CONFORMS

    @property
    def verdict(self) -> str:
        failed = len(once_each(self.failures))
        known = len(once_each(self.entries)) - failed
        wrong = [plural(failed, "finding")] if failed else []
        if self.unmet:
            wrong.append(f"{plural(len(self.unmet), 'demand')} not met")
        text = " and ".join(wrong) or ("Could not test" if self.problems else "Conforms")
        if known and (wrong or not self.problems):
            text += f", apart from {plural(known, 'known deviation')}"
        if self.inconclusive:
            text += f"; {self.inconclusive:,} of {plural(self.races, 'race')} inconclusive"
        return text

    @property
    def programs(self) -> int:
        return sum(part.tally.programs for part in self.parts)

    @property
    def operations(self) -> int:
        return sum(part.tally.operations for part in self.parts)

    @property
    def tools(self) -> list[str]:
        return sorted({f"{name} {version}" for part in self.parts for name, version in part.tools.items()})

    def counts(self) -> dict[tuple[str, str], Counter[str]]:
        """Counts the variants by status, for each target and suite."""
        counts: dict[tuple[str, str], Counter[str]] = {}
        for verdict in self.verdicts:
            counts.setdefault((verdict.arch, verdict.suite), Counter())[verdict.status] += 1
        return counts

    def skipped(self) -> dict[str, list[Verdict]]:
        """Groups the skipped variants by the reason."""
        groups: dict[str, list[Verdict]] = {}
        for verdict in self.verdicts:
            if verdict.status == "skipped":
                groups.setdefault(verdict.reason or "", []).append(verdict)
        return groups

    def by_tool(self) -> dict[str, list[ReportEntry]]:
        """Groups the entries by the tool at fault, with each deviation once."""
        groups: dict[str, list[ReportEntry]] = {}
        for entry in once_each(self.entries):
            groups.setdefault(entry.tool_and_version, []).append(entry)
        return groups


def once_each(entries: Sequence[ReportEntry]) -> list[ReportEntry]:
    """Gives each known deviation one entry, with its findings on other targets as duplicates."""
    found: dict[object, ReportEntry] = {}
    for number, entry in enumerate(entries):
        key = entry.deviation.id if entry.deviation else number
        first = found.get(key)
        found[key] = replace(first, duplicates=[*first.duplicates, entry.finding]) if first else entry
    return list(found.values())


def make_report(campaign: Campaign, strict: bool = False, demands: Demands | None = None) -> Report:
    compared, parts, demands = campaign.results, campaign.parts, demands or Demands()
    entries = entries_of(compared)
    verdicts = list(verdicts_of(parts, entries))
    report = Report(compared[0].settings.seed, campaign.seconds, strict, campaign.shards, parts, entries)
    report.verdicts = one_for_each_variant(verdicts)
    report.unmet = _distinct(map(demands.unmet_by, compared))
    report.warnings = _distinct([*(r.warnings for r in compared), *(part.tally.warnings for part in parts)])
    report.remarks = _distinct([*(r.remarks for r in compared), *(part.tally.remarks for part in parts)])
    report.gone = [claim for r in compared for claim, shows in r.confirmations.items() if shows is False]
    report.problems = _distinct(_problems(results, demands) for results in compared)

    races = [each for each in verdicts if each.variant.race and not each.variant.skipped]
    undecided = [each for each in races if each.gap is Gap.INCONCLUSIVE]
    report.races, report.inconclusive = len(races), len(undecided)
    if (strict or demands.races) and len(undecided) > MOST_INCONCLUSIVE * len(races):
        reason = Counter(each.reason for each in undecided).most_common(1)[0][0]
        report.problems.append(f"over a quarter of the races that were asked for are {reason}")
    judged = report.entries or any(each.status == "passed" for each in report.verdicts)
    if not judged and not report.problems and (report.verdicts or not report.programs):
        report.problems = list(report.skipped())[:3] or ["nothing was checked. `atomcheck list` shows what can be."]
    if compared[0].label:
        report.choices = _choices(compared)
        report.lacks = {each.label: _distinct([each.lacks]) for each in compared}
    return report


def _distinct(groups: Iterable[Iterable[str]]) -> list[str]:
    return list(dict.fromkeys(line for group in groups for line in group))


def _problems(results: Results, demands: Demands) -> list[str]:
    """A tool that is missing for a target that the user did not name only skips that target."""
    parts = (part for part in results.parts.values() if not part.tool_missing or part.arch in demands.arches)
    problems = (problem for part in parts for problem in part.problems)
    return [*results.problems, *problems, *demands.unanswered_by(results)]


def _choices(compared: list[Results]) -> dict[str, list[str]]:
    taken: dict[str, list[set[str]]] = {}
    for index, results in enumerate(compared):
        for part in results.parts.values():
            for choice in part.tally.choices:
                freedom, _, option = choice.rpartition(": ")
                taken.setdefault(f"{part.arch}: {freedom}", [set() for _ in compared])[index].add(option)
    return {
        freedom: [" or ".join(sorted(each)) or "not met" for each in options]
        for freedom, options in sorted(taken.items())
        if any(each != options[0] for each in options)
    }
