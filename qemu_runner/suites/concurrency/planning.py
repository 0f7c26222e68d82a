"""What the suite lists, and the trials behind each name."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

from cross.errors import CannotTest
from qemu_runner.emulator.activity import usable_cores
from qemu_runner.emulator.machines import remedy_for
from qemu_runner.rows import instruction_sets
from qemu_runner.settings import Settings
from qemu_runner.suites import base
from qemu_runner.suites.base import Listed
from qemu_runner.suites.calls.notes import notes_for_others
from qemu_runner.suites.concurrency.builds import CALL_SUITES, INSTRUCTIONS, Build, alternatives, build
from qemu_runner.suites.concurrency.checks import checks
from qemu_runner.suites.concurrency.referral import Obstacle, referrals
from qemu_runner.suites.concurrency.shard import Retry, Shard

UNBUILT = "not judged: it does not build, which its own suite reports."


@dataclass(frozen=True)
class Plan:
    settings: Settings
    arch: str
    variants: Sequence[Listed]
    tools: Mapping[str, str]
    places: Mapping[str, tuple[str, bool]]
    """For each variant that can run: the name of its build, and whether it needs the machine to itself."""
    cores: int
    extras: Sequence[base.Shard] = ()
    """Work of round 0 that is no race."""
    default_rounds: int = 1

    def shards(self, round: int, seen: Counter[str]) -> list[base.Shard]:
        return [*self._shards(self.places, round), *(() if round else self.extras)]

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
    extras: list[base.Shard] = []
    for suite in CALL_SUITES:
        try:
            for name, implementation in alternatives(settings, arch, suite).items():
                if missing := " or ".join(sorted(implementation.needs - builds[0].machine.features)):
                    skipped.append(Listed(name, suite, skipped=remedy_for(builds[0].machine.emulator, missing)))
                else:
                    builds.append(build(settings, arch, name))
        except CannotTest as problem:
            skipped.append(Listed(suite, suite, skipped=str(problem)))
            extras.append(Obstacle(str(problem)))
    for each in builds:
        unbuilt = [operation for operation in each.unbuilt if settings.selects(each.variant(operation.name))]
        skipped += [Listed(each.variant(op.name), op.family, op.size, op.order, UNBUILT) for op in unbuilt]
        extras += referrals(settings, each, unbuilt)
    extras += notes_for_others(settings, [each.implementation for each in builds if each.implementation])
    found = [(each.name, check) for each in builds for check in checks(settings, each)]
    variants = [check.listed for _, check in found] + [each for each in skipped if settings.selects(each.name)]
    places = {check.listed.name: (name, check.needs_overlap) for name, check in found}
    tools = {tool: version for each in builds for tool, version in each.tools.items()}
    tools |= {tool: version for each in builds for tool, version in each.library_tools.items()}
    return Plan(settings, arch, variants, tools, places, usable_cores(), extras)


def _instructions_not_run(settings: Settings, built: Build) -> Iterator[Listed]:
    for isa in instruction_sets(settings, built.arch):
        for variant in isa.under_test:
            if variant.access and variant.feature and not built.machine.runs(variant):
                reason = remedy_for(built.machine.emulator, variant.feature.name)
                yield Listed(variant.name, variant.family, variant.size, str(variant.order), reason)
