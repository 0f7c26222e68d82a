"""Lists the variants of every build of a target, and divides them into shards."""

from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass

from cross.errors import CannotTest
from qemu_runner.emulator.activity import usable_cores
from qemu_runner.emulator.machines import remedy_for
from qemu_runner.rows import instruction_sets
from qemu_runner.settings import Settings
from qemu_runner.suites import CALL_SUITES
from qemu_runner.suites.base import Listed, Shard, Tally
from qemu_runner.suites.calls.notes import notes_for_others
from qemu_runner.suites.concurrency.builds import INSTRUCTIONS, Build, make_build
from qemu_runner.suites.concurrency.checks import selected_checks
from qemu_runner.suites.concurrency.shard import ConcurrencyShard, RetryShard, in_own_suite
from qemu_runner.suites.implementations import implementations, why_cannot_run

UNBUILT = "not judged: it does not build, which its own suite reports."


@dataclass(frozen=True)
class ConcurrencyPlan:
    settings: Settings
    arch: str
    variants: Sequence[Listed]
    tools: Mapping[str, str]
    places: Mapping[str, tuple[str, bool]]
    """For each variant that can run: the name of its build, and whether it needs the machine to itself."""
    cores: int
    extras: Sequence[Shard] = ()
    """This is the work of round 0 that is no race."""
    default_rounds: int = 1

    def shards(self, round: int, seen: Counter[str]) -> list[Shard]:
        shards = [ConcurrencyShard(self.settings, self.arch, *each, round) for each in self._builds(self.places)]
        return [*shards, *(self.extras if round == 0 else ())]

    def retries(self, inconclusive: frozenset[str]) -> list[RetryShard]:
        shards = (RetryShard(self.settings, self.arch, *each, 0, inconclusive) for each in self._builds(inconclusive))
        return [shard for shard in shards if self.cores > 1 or not shard.alone]

    def _builds(self, variants: Collection[str]) -> Iterator[tuple[tuple[str, ...], bool]]:
        """The builds of these variants: first for those that can share the machine, and then for the others."""
        places = dict.fromkeys(place for name, place in self.places.items() if name in variants)
        for alone in (False, True):
            if builds := tuple(build for build, needs_quiet in places if needs_quiet == alone):
                yield builds, alone


@dataclass(frozen=True)
class UnbuildableShard:
    """Reports a suite of calls that could not be built at all. The other builds still run."""

    problem: str

    def run(self) -> Tally:
        raise CannotTest(self.problem)


def make_plan(settings: Settings, arch: str) -> ConcurrencyPlan:
    builds = [make_build(settings, arch, INSTRUCTIONS)]
    skipped = list(_instructions_not_run(settings, builds[0]))
    extras: list[Shard] = []
    for suite in CALL_SUITES:
        try:
            for implementation in implementations(settings.with_one_compiler(arch), arch, suite).implementations:
                name = f"{suite}/{implementation.alternative}"
                if reason := why_cannot_run(implementation, builds[0].machine):
                    skipped.append(Listed(name, suite, skipped=reason))
                else:
                    builds.append(make_build(settings, arch, name))
        except CannotTest as problem:
            skipped.append(Listed(suite, suite, skipped=str(problem)))
            extras.append(UnbuildableShard(str(problem)))
    variants, places, tools = [], {}, dict[str, str]()
    for build in builds:
        for check in selected_checks(settings, build):
            variants.append(check.listed)
            places[check.listed.name] = build.name, check.needs_overlap
        unbuilt = [operation for operation in build.unbuilt if settings.selects(build.variant(operation.name))]
        skipped += [Listed(build.variant(op.name), op.family, op.size, op.order, UNBUILT) for op in unbuilt]
        extras += in_own_suite(settings, build, unbuilt)
        tools |= build.tools | build.library_tools
    extras += notes_for_others(settings, [each.implementation for each in builds if each.implementation])
    variants += [each for each in skipped if settings.selects(each.name)]
    return ConcurrencyPlan(settings, arch, variants, tools, places, usable_cores(), extras)


def _instructions_not_run(settings: Settings, build: Build) -> Iterator[Listed]:
    for isa in instruction_sets(settings, build.arch):
        for variant in isa.under_test:
            if variant.access and variant.feature and not build.machine.runs(variant):
                reason = remedy_for(build.machine.emulator, variant.feature.name)
                yield Listed(variant.name, variant.family, variant.size, str(variant.order), reason)
