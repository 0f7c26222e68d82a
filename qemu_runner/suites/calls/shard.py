"""One build's share of the sites: compiled once, run on fresh values, and shrunk if one fails."""

from collections import Counter
from collections.abc import Hashable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cache, lru_cache, partial
from math import ceil
from random import Random
from typing import NamedTuple

from cross.errors import CannotTest
from cross.kernel.implementation import Linux
from model.calls.faults import CallFault
from model.calls.programs import CallSequence, any_program
from model.calls.rows import CallRow
from model.calls.sites import Site, uses
from model.strategies.calls import SiteCount, assign_sites, sequences, sweep
from qemu_runner.findings.deviations import cause_key
from qemu_runner.findings.finding import Finding
from qemu_runner.suites import search
from qemu_runner.suites.base import Tally
from qemu_runner.suites.calls.blame import Evidence, blame, blame_header
from qemu_runner.suites.calls.case import read_program
from qemu_runner.suites.calls.checker import CallBuild, Checker, Failure
from qemu_runner.suites.calls.describe import cause_of, describe
from qemu_runner.suites.calls.simpler import simpler_programs
from qemu_runner.suites.case import case_of

FEW_SITES = SiteCount(per_row=1, per_family=3)
MANY_SITES = SiteCount(per_row=4, per_family=24)
"""For a tree, or for a few rows. Both compilers, at both levels, then get every way of passing operands."""
FEW_ROWS = 24
LAYOUTS = 12
"""Rounds go through this many sets of sites, whatever the seed, and then find them compiled."""
LATER_LEVELS = ("-O3", "-Os")
"""The builtins are built at these only after round 0."""
RUNS, LATER_RUNS = {"kernel": 12, "builtins": 6}, 48
"""How often a sweep runs each site, in round 0 and after it. A builtin has many more sites, one for each order."""
RUNS_PER_SEQUENCE = 100
"""A sequence has 16 calls on average, and a drawn call costs four times as much as a swept one."""
HYPOTHESIS_ATTEMPTS = 100
"""`simplify` finishes the job more cheaply."""
HANGS_IN_SHRINKING = 8
"""In one guest, which waits a quarter of a second for each."""
TELLING = (CallFault.NEIGHBOURS, CallFault.WRONG_STORE)
"""A wrong operation also leaves some values as they were, but that says less about it."""

_assign_sites = lru_cache(maxsize=16)(assign_sites)


class BuildGroup(NamedTuple):
    """The builds that have one label, and the rows whose sites they share out."""

    builds: tuple[CallBuild, ...]
    rows: tuple[str, ...]

    def builds_in(self, round: int) -> list[CallBuild]:
        later = LATER_LEVELS if round == 0 and self.builds[0].suite == "builtins" else ()
        return [build for build in self.builds if build.implementation.level not in later]


def programs_for(
    sites: Sequence[Site], seed: int, runs: int, favoured: frozenset[str] = frozenset()
) -> tuple[list[CallSequence], dict[int, CallSequence]]:
    """Each site alone, which reaches it for certain; and the drawn sequences, by their seeds."""
    random, strategy = Random(seed), sequences(sites)
    swept = [each for site in sites for each in sweep(random, site, 2 * runs if site.row.name in favoured else runs)]
    seeds = (search.derive_seed(seed, index) for index in range(ceil(len(swept) / RUNS_PER_SEQUENCE)))
    return swept, {each: search.draw_example(strategy, each) for each in seeds}


@dataclass(frozen=True)
class CallShard:
    group: BuildGroup
    build: CallBuild
    round: int
    favoured: frozenset[str] = frozenset()
    """The rows to run twice as often."""

    @property
    def number(self) -> int:
        return self.group.builds_in(self.round).index(self.build)

    @property
    def seed(self) -> int:
        build = self.build
        return search.derive_seed(build.settings.seed, build.suite, build.implementation.arch, self.round, self.number)

    def sites(self) -> list[Site]:
        """Its share, and a site of each row that is known not to build."""
        implementation, builds = self.build.implementation, len(self.group.builds_in(self.round))
        rows = tuple(implementation.rows[name] for name in self.group.rows)
        count = MANY_SITES if isinstance(implementation, Linux) or len(rows) <= FEW_ROWS else FEW_SITES
        share = _assign_sites(rows, builds, count, self.round % LAYOUTS)[self.number]
        broken = [Site(row, use=uses(row)[0]) for row in rows if row.name in self.build.broken_rows]
        return list(dict.fromkeys(share + broken))

    def check(self, checker: Checker) -> tuple[list[Failure], dict[int, CallSequence]]:
        """The failures with their known deviations, those of the shortest function name first; and what was drawn."""
        runs, failures = LATER_RUNS if self.round else RUNS[self.build.suite], []
        swept, drawn = programs_for(list(checker.numbers), self.seed, runs, self.favoured)
        for failure in checker.check([*map(any_program, checker.refused), *swept, *drawn.values()]):
            key = cause_key(cause_of(failure, self.build), self.build.settings.deviations)
            failures.append(failure._replace(deviation=key.deviation))
        return sorted(failures, key=lambda each: (len(each.call.site.row.name), each.call.site.row.name)), drawn

    def run(self) -> Tally:
        with Checker(self.build, self.sites()) as checker:
            failures, drawn = self.check(checker)
        if checker.header_error:
            failures = blame_header(checker, failures)
        elif not all(failure.deviation for failure in failures):
            failures = blame(checker, failures, _origins_in_round_0(self.group))
        # The first suspect stands for a fault, so it should have a telling symptom, or else a common one.
        tally, built, counts = checker.tally, self.build.implementation, Counter(map(_cause, failures))
        for failure in sorted(failures, key=lambda each: (each.fault not in TELLING, -counts[_cause(each)])):
            # Once the emulator has stalled, each attempt at shrinking would wait for it again.
            shrink = None if failure.stalled else partial(self.shrink, _seed_of(failure.program, drawn))
            variants = [self.build.variant(failure.call.site.row)]
            tally.note(_cause(failure), variants, partial(_describe, checker, failure), shrink)
        for site in checker.numbers:
            tally.coverage.update((f"operands: {site.passing}", f"result: {site.use}", f"plain accesses: {site.plain}"))
            tally.coverage[f"build: {built.toolchain.family} {built.level} {built.alternative}"] += 1
        return tally

    def shrink(self, seed: int | None, finding: Finding) -> Finding:
        """`seed` is that of the finding's program, if it was drawn."""
        settings, program = self.build.settings, read_program(case_of(finding), self.build.implementation.rows)
        with Checker(self.build, self.sites()) as whole, ExitStack() as guests:
            checker_of = cache(lambda *sites: guests.enter_context(Checker(self.build, sites)))

            def checker_for(program: CallSequence) -> Checker:
                sites = dict.fromkeys(call.site for call in program.calls)
                return whole if sites.keys() <= whole.numbers.keys() else checker_of(*sites)

            def fails(program: CallSequence) -> Failure | None:
                failures = checker_for(program).check([program])
                return search.same_fault(finding, settings, partial(cause_of, build=self.build), failures)

            def attempt(program: CallSequence) -> Failure | None:
                checker = checker_for(program)
                if checker.hangs >= HANGS_IN_SHRINKING or not fails(program):
                    return None
                checker.guest.close()  # What earlier programs left in the guest would not be in the case.
                return fails(program)

            # A call that keeps a lock of its own does harm only when it is made again.
            failure = fails(program) or attempt(program._replace(calls=program.calls * 2))
            if not failure:
                raise CannotTest("the fault did not recur")
            if seed is not None and failure.fault is not CallFault.HANG:
                failure = search.shrink(sequences(list(whole.numbers)), seed, attempt, HYPOTHESIS_ATTEMPTS) or failure
            failure = search.simplify(failure, simpler_programs, attempt)
            return _describe(checker_for(failure.program), failure._replace(origin=finding.cause.origin))


def _describe(checker: Checker, failure: Failure) -> Finding:
    """A known deviation is not worth the disassembly."""
    return describe(failure if failure.deviation else checker.with_instructions(failure), checker.build)


def _seed_of(program: CallSequence, drawn: dict[int, CallSequence]) -> int | None:
    """The seed of the sequence that starts with this program."""
    length = len(program.calls)
    return next((seed for seed, each in drawn.items() if (each.memory, each.calls[:length]) == program), None)


def _cause(failure: Failure) -> Hashable:
    """Equal for the failures that make one suspect."""
    return failure.deviation or (failure.origin or failure.call.site.row.family, failure.fault)


@lru_cache(maxsize=16)
def _origins_in_round_0(group: BuildGroup) -> dict[CallRow, str]:
    """The origins that all the builds show together. One build has too few sites to agree with the next."""
    evidence = Evidence()
    for build in group.builds_in(0):
        shard = CallShard(group, build, round=0)
        with Checker(build, shard.sites()) as checker:
            if not checker.header_error:
                evidence.add(checker, shard.check(checker)[0])
    return evidence.origins()
