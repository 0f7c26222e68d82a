"""What the suite lists, and the trials behind each name."""

import os
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

from cross.errors import CannotTest
from qemu_runner.emulator.machines import remedy_for
from qemu_runner.rows import instruction_sets
from qemu_runner.settings import Settings
from qemu_runner.suites.base import Listed
from qemu_runner.suites.concurrency.builds import CALL_SUITES, INSTRUCTIONS, Build, alternatives, build
from qemu_runner.suites.concurrency.checks import checks
from qemu_runner.suites.concurrency.shard import Retry, Shard


@dataclass(frozen=True)
class Plan:
    settings: Settings
    arch: str
    variants: Sequence[Listed]
    tools: Mapping[str, str]
    places: Mapping[str, tuple[str, bool]]
    """For each variant that can run: the name of its build, and whether it needs the machine to itself."""
    cores: int
    default_rounds: int = 1

    def shards(self, round: int, seen: Counter[str]) -> list[Shard]:
        return self._shards(self.places, round)

    def retries(self, inconclusive: frozenset[str]) -> list[Retry]:
        names = [name for name in self.places if name in inconclusive]
        return [Retry(shard, frozenset(names)) for shard in self._shards(names, 0) if self.cores > 1 or not shard.alone]

    def _shards(self, names: Iterable[str], round: int) -> list[Shard]:
        parts = dict.fromkeys(self.places[name] for name in names)
        builds = {alone: tuple(name for name, quiet in parts if quiet == alone) for alone in (False, True)}
        return [Shard(self.settings, self.arch, each, alone, round) for alone, each in builds.items() if each]


def make_plan(settings: Settings, arch: str) -> Plan:
    builds = [build(settings, arch, INSTRUCTIONS)]
    skipped = list(_instructions_not_run(settings, builds[0]))
    for suite in CALL_SUITES:
        try:
            names = list(alternatives(settings, arch, suite))
        except CannotTest as problem:
            names = []
            skipped.append(Listed(suite, suite, skipped=str(problem)))
        for name in names:
            try:
                builds.append(build(settings, arch, name))
            except CannotTest as problem:
                skipped.append(Listed(name, suite, skipped=str(problem)))
    found = [(each.name, check) for each in builds for check in checks(settings, each)]
    variants = [check.listed for _, check in found] + [each for each in skipped if settings.selects(each.name)]
    places = {check.listed.name: (name, check.needs_overlap) for name, check in found}
    tools = {tool: version for each in builds for tool, version in each.tools.items()}
    tools |= {tool: version for each in builds for tool, version in each.library_tools.items()}
    return Plan(settings, arch, variants, tools, places, len(os.sched_getaffinity(0)))


def _instructions_not_run(settings: Settings, built: Build) -> Iterator[Listed]:
    for isa in instruction_sets(settings, built.arch):
        for variant in isa.under_test:
            if variant.access and variant.feature and not built.machine.runs(variant):
                reason = remedy_for(built.machine.emulator, variant.feature.name)
                yield Listed(variant.name, variant.family, variant.size, str(variant.order), reason)
