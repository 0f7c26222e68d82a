"""What one emulator and compiler have shown so far: the sum of the tallies, with findings merged by cause."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field

from qemu_runner.campaign.folding import fold
from qemu_runner.findings.deviations import Claim, Deviation, Key, key_as, load_deviations
from qemu_runner.findings.finding import Cause, Finding
from qemu_runner.settings import Settings
from qemu_runner.suites.base import Listed, Suspect, Tally

MOST_REMARKS = 200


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

    def inconclusive_races(self) -> frozenset[str]:
        tally = self.tally
        races = (each.name for each in self.variants if each.race and each.name not in tally.unjudged)
        return frozenset(name for name in races if name in tally.inconclusive and not tally.checked[name])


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
    extensions: dict[str, frozenset[str]] = field(default_factory=dict)
    """What runs, for each target whose emulator could be inspected."""
    confirmations: dict[Claim, bool | str] = field(default_factory=dict)
    """Whether a known deviation's own case still shows it; or why that could not be told."""
    lacks: list[str] = field(default_factory=list)
    """Why it cannot run what another contender can."""
    problems: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    """These three are as in a Part, but belong to no suite."""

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
        keys = [self._note(Sighting(suspect.finding)) for suspect in tally.suspects]
        leaders = {first for first, *_ in self.faults()} if keys else set()
        return [
            (key, suspect)
            for key, suspect in zip(keys, tally.suspects, strict=True)
            if suspect.shrink and key in leaders and not self.sightings[key].shrunk
        ]

    def note(self, finding: Finding) -> None:
        """Add a finding that is as small as it will get."""
        self._note(Sighting(finding, shrunk=True))

    def replace_with_shrunk(self, key: Key, finding: Finding) -> None:
        self.sightings[key] = Sighting(finding.also_in(self.sightings[key].finding.variants), shrunk=True)

    def adopt(self, sightings: Iterable[Sighting]) -> None:
        """Hold these sightings, keyed afresh: a finding may have become a known deviation since, or ceased to be."""
        self.sightings = {}
        for sighting in sightings:
            self._note(sighting)

    def deviation_for(self, cause: Cause) -> Deviation | None:
        """The entry that excuses it. One whose own case passes excuses nothing."""
        for each in load_deviations(self.settings.deviations):
            if each.matches(cause) and self.confirmations.get(each.claim(cause.arch, cause.tools)) is not False:
                return each
        return None

    def faults(self) -> list[list[Key]]:
        """The sightings by fault. The first of each group is the finding, and the others are its echoes."""
        return fold({key: sighting.finding for key, sighting in self.sightings.items()})

    def seen(self, arch: str, suite: str) -> Counter[str]:
        tally = self.part(arch, suite).tally
        return tally.checked + tally.coverage

    def _note(self, sighting: Sighting) -> Key:
        cause = sighting.finding.cause
        key = key_as(cause, self.deviation_for(cause))
        first = self.sightings.setdefault(key, sighting)
        first.finding = first.finding.also_in(sighting.finding.variants)
        return key
