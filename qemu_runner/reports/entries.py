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


@dataclass
class Entry:
    finding: Finding
    deviation: Deviation | None
    settings: Settings
    """Of the first contender that shows it."""
    stem: str
    """The common name of its files."""
    path: str | None = None
    """Of its case file, once there is one."""
    echoes: list[Finding] = field(default_factory=list)
    """Other ways in which the same fault showed."""
    contenders: list[str] = field(default_factory=list)
    unconfirmed: str = ""
    """Why the deviation's own case could not be judged."""

    @property
    def title(self) -> str:
        return title_of(self.finding)

    @property
    def tool(self) -> str:
        """The one at fault, with its version."""
        name = self.deviation.tool if self.deviation else self.finding.cause.tool
        return f"{TOOL_NAMES.get(name, name)} {self.finding.cause.tools.get(name, '')}".strip()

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


def title_of(finding: Finding) -> str:
    cause = finding.cause
    return f"{cause.arch} {cause.suite}: {cause.subject} {cause.summary}"


def entries_of(contenders: Sequence[Results]) -> list[Entry]:
    """The new findings come first."""
    entries: dict[tuple[Key, str | None], Entry] = {}
    for results in contenders:
        for key, *others in results.faults():
            sighting = results.sightings[key]
            entry = entries.setdefault((key, sighting.path), _entry(results, key))
            entry.finding = entry.finding.also_in(sighting.finding.variants)
            entry.echoes += [results.sightings[other].finding for other in others]
            entry.contenders.append(results.label)
    stems: Counter[str] = Counter()
    for entry in entries.values():
        stems[entry.stem] += 1
        if stems[entry.stem] > 1:
            entry.stem += f"-{stems[entry.stem]}"
    return sorted(entries.values(), key=_place)


def _entry(results: Results, key: Key) -> Entry:
    sighting = results.sightings[key]
    cause = sighting.finding.cause
    deviation = results.deviation_for(cause)
    if not deviation:
        stem = f"{_file_name(f'{cause.arch} {cause.subject}')[:LONGEST_STEM].rstrip('-')}-{digest(*key)[:4]}"
        return Entry(sighting.finding, None, results.settings, stem, sighting.path)
    confirmation = results.confirmations.get(deviation.claim(cause.arch, cause.tools))
    stem = _file_name(f"{cause.arch} {deviation.id}")[:100]
    doubt = confirmation if isinstance(confirmation, str) else ""
    return Entry(sighting.finding, deviation, results.settings, stem, sighting.path, unconfirmed=doubt)


def _file_name(text: str) -> str:
    return re.sub(r"[^a-z0-9]+", "-", text.lower()).strip("-")


def _place(entry: Entry) -> tuple[bool, int, int]:
    return entry.deviation is not None, SUITES.index(entry.finding.cause.suite), ARCHES.index(entry.finding.cause.arch)
