"""The findings as they are reported: one for each fault, with its files' name and the deviation that excuses it."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

from cross.cache import digest
from qemu_runner.campaign.results import Results
from qemu_runner.findings.deviations import Deviation, Key
from qemu_runner.findings.finding import STEM, TOOL_NAMES, Finding
from qemu_runner.settings import ARCHES, SUITES, Settings

LONGEST_STEM = 36
Place = tuple[str, str, str]
"""The target, the suite and the name of a variant."""


@dataclass
class ReportEntry:
    finding: Finding
    deviation: Deviation | None
    settings: Settings
    """Those of the first emulator or compiler that shows it."""
    stem: str
    """The common name of its files."""
    path: str | None = None
    """Its case file, once there is one."""
    duplicates: list[Finding] = field(default_factory=list)
    """Other ways in which the same fault showed."""
    labels: list[str] = field(default_factory=list)
    """The emulators or compilers of a comparison that show it."""
    unconfirmed: str = ""
    """Why the deviation's own case could not be judged."""

    @property
    def tool(self) -> str:
        """The tool at fault."""
        return self.deviation.tool if self.deviation else self.finding.cause.tool

    @property
    def tool_and_version(self) -> str:
        return f"{TOOL_NAMES.get(self.tool, self.tool)} {self.finding.cause.tools.get(self.tool, '')}".strip()

    @property
    def breaks_rule(self) -> bool:
        return self.deviation is None or self.deviation.breaks_rule

    @property
    def kind(self) -> str:
        if self.deviation is None:
            return "new"
        return "documented" if self.deviation.documented else "known"

    @property
    def commands(self) -> list[str]:
        return [command.replace(STEM, self.stem) for command in self.finding.commands]

    @property
    def known_as(self) -> str:
        if not (deviation := self.deviation):
            return ""
        sentences = (
            f"{deviation.id}: {deviation.reason}",
            deviation.documented and f"Documented or accepted: {deviation.documented.rstrip('.')}.",
            deviation.upstream and f"Upstream: {'; '.join(deviation.upstream)}.",
            deviation.caveat(self.finding.cause),
            self.unconfirmed and f"Its own case could not be judged: {self.unconfirmed}",
        )
        return " ".join(each for each in sentences if each)

    def places(self) -> dict[Place, Finding]:
        """Returns each variant that shows the fault, with the finding as which it shows there."""
        findings = (*self.duplicates, self.finding)
        return {(each.cause.arch, each.cause.suite, name): each for each in findings for name in each.variants}


def entries_of(compared: Sequence[Results]) -> list[ReportEntry]:
    """The new findings come first."""
    entries: dict[tuple[Key, str | None], ReportEntry] = {}
    for results in compared:
        for key, *others in results.faults():
            entry = entries.setdefault((key, results.case_file), _entry(results, key))
            entry.finding = entry.finding.also_in(results.findings[key].variants)
            entry.duplicates += [results.findings[other] for other in others]
            entry.labels.append(results.label)
    stems: Counter[str] = Counter()
    for entry in entries.values():
        stems[entry.stem] += 1
        if stems[entry.stem] > 1:
            entry.stem += f"-{stems[entry.stem]}"
    return sorted(entries.values(), key=_rank)


def _entry(results: Results, key: Key) -> ReportEntry:
    finding = results.findings[key]
    cause, unconfirmed = finding.cause, ""
    if deviation := results.deviation_for(cause):
        stem = _file_name(f"{cause.arch} {deviation.id}")[:100]
        confirmation = results.confirmations.get(deviation.claim(cause.arch, cause.tools))
        unconfirmed = confirmation if isinstance(confirmation, str) else ""
    else:
        stem = f"{_file_name(f'{cause.arch} {cause.subject}')[:LONGEST_STEM].rstrip('-')}-{digest(*key)[:4]}"
    return ReportEntry(finding, deviation, results.settings, stem, results.case_file, unconfirmed=unconfirmed)


def _file_name(text: str) -> str:
    return re.sub(r"[^a-z0-9]+", "-", text.lower()).strip("-")


def _rank(entry: ReportEntry) -> tuple[bool, int, int]:
    return entry.deviation is not None, SUITES.index(entry.finding.cause.suite), ARCHES.index(entry.finding.cause.arch)
