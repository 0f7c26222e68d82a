"""What one emulator and compiler have shown so far: the sum of the tallies, with findings merged by cause."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

from qemu_runner.findings.deviations import Key, cause_key
from qemu_runner.findings.finding import Finding
from qemu_runner.settings import Settings
from qemu_runner.suites.base import Listed, Suspect, Tally

MOST_REMARKS = 200
SHARED_BY = 3
"""The same fault in this many families of one kind is taken to lie in code that they share."""


@dataclass
class Part:
    """One suite on one target."""

    arch: str
    suite: str
    variants: list[Listed] = field(default_factory=list)
    tools: dict[str, str] = field(default_factory=dict)
    tally: Tally = field(default_factory=Tally)
    """Without suspects."""
    problems: list[str] = field(default_factory=list)
    """Why some or all of it could not run."""
    tool_missing: bool = False


@dataclass
class Sighting:
    finding: Finding
    shrunk: bool = False
    path: str | None = None
    """The case file, if it was replayed from one."""


@dataclass
class Results:
    settings: Settings
    label: str = ""
    """Tells the contenders of a differential run apart."""
    parts: dict[tuple[str, str], Part] = field(default_factory=dict)
    sightings: dict[Key, Sighting] = field(default_factory=dict)

    def part(self, arch: str, suite: str) -> Part:
        return self.parts.setdefault((arch, suite), Part(arch, suite))

    def add(self, arch: str, suite: str, tally: Tally) -> list[tuple[Key, Suspect]]:
        """Returns the suspects that are worth shrinking."""
        total = self.part(arch, suite).tally
        total.programs += tally.programs
        total.operations += tally.operations
        total.checked.update(tally.checked)
        total.coverage.update(tally.coverage)
        total.choices.update(tally.choices)
        total.unjudged |= tally.unjudged
        total.inconclusive |= tally.inconclusive
        total.remarks = list(dict.fromkeys(total.remarks + tally.remarks))[-MOST_REMARKS:]
        total.warnings = list(dict.fromkeys(total.warnings + tally.warnings))
        worth = []
        for suspect in tally.suspects:
            key = cause_key(suspect.finding.cause, self.settings.deviations)
            sighting = self.sightings.setdefault(key, Sighting(suspect.finding))
            sighting.finding = sighting.finding.also_in(suspect.finding.variants)
            if suspect.shrink and not sighting.shrunk and self._leads(key):
                worth.append((key, suspect))
        return worth

    def replace_with_shrunk(self, key: Key, finding: Finding) -> None:
        self.sightings[key] = Sighting(finding.also_in(self.sightings[key].finding.variants), shrunk=True)

    def adopt(self, sightings: Iterable[Sighting]) -> None:
        """Hold these sightings, keyed afresh: a finding may have become a known deviation since."""
        self.sightings = {}
        for sighting in sightings:
            first = self.sightings.setdefault(cause_key(sighting.finding.cause, self.settings.deviations), sighting)
            first.finding = first.finding.also_in(sighting.finding.variants)

    def merged(self) -> dict[Key, Sighting]:
        """The sightings, with those that share a fault in common code folded into the first."""
        merged = dict(self.sightings)
        for first, *others in (keys for keys in self._kinships().values() if len(keys) >= SHARED_BY):
            variants = [variant for key in others for variant in merged.pop(key).finding.variants]
            merged[first] = replace(merged[first], finding=merged[first].finding.also_in(variants))
        return merged

    def seen(self, arch: str, suite: str) -> Counter[str]:
        tally = self.part(arch, suite).tally
        return tally.checked + tally.coverage

    def _kinships(self) -> dict[tuple[str, str, str, str], list[Key]]:
        found = defaultdict(list)
        for key, sighting in self.sightings.items():
            cause = sighting.finding.cause
            if cause.kind and not key.deviation:
                found[cause.arch, cause.suite, cause.kind, cause.summary].append(key)
        return found

    def _leads(self, key: Key) -> bool:
        return not any(key in keys[SHARED_BY - 1 :] for keys in self._kinships().values())
