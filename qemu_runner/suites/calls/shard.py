"""One implementation's share of the sites: compiled once, run on fresh values, and shrunk if one fails."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cache, lru_cache, partial
from random import Random

from cross.errors import CannotTest
from cross.kernel.implementation import Linux
from model.calls.faults import circumstances
from model.calls.programs import Program, Site
from model.calls.simpler import simpler_programs
from model.strategies.calls import Depth, deal, fill, sketches, sweep
from qemu_runner.findings.deviations import Key, cause_key
from qemu_runner.findings.finding import Finding
from qemu_runner.suites.base import Suspect, Suspects, Tally
from qemu_runner.suites.calls.checker import Bench, Checker, Failure
from qemu_runner.suites.calls.describe import cause_of, describe
from qemu_runner.suites.search import derive_seed, draw_examples, simplify

BRISK = Depth(per_row=1, per_kin=3)
THOROUGH = Depth(per_row=4, per_kin=24)
"""Enough for each arrival to meet both compilers at both levels. For a tree, or for a few rows."""
FEW_ROWS = 24
LAYOUTS = 12
"""Rounds go through this many sets of sites, whatever the seed, and then find them compiled."""
RUNS = {"kernel": 12, "builtins": 6}
"""Of each site in round 0. A builtin has many more sites, one for each order."""
LATER_RUNS = 48
SITES_PER_SEQUENCE = 24

_dealt = lru_cache(maxsize=16)(deal)


def programs_for(sites: Sequence[Site], seed: int, runs: int, favoured: frozenset[str] = frozenset()) -> list[Program]:
    """Each site alone, which reaches it for certain, and then sequences of them."""
    random = Random(seed)
    alone = [each for site in sites for each in sweep(random, site, runs * (1 + (site.row.name in favoured)))]
    drawn = draw_examples(sketches(len(sites)), seed, 1 + len(sites) // SITES_PER_SEQUENCE) if sites else []
    return alone + [program for sketch in drawn for program in fill(sketch, sites, runs // 2)]


@dataclass(frozen=True)
class CallShard:
    bench: Bench
    rows: tuple[str, ...]
    hand: int
    hands: int
    round: int
    favoured: frozenset[str] = frozenset()
    remarks: tuple[str, ...] = ()

    def run(self) -> Tally:
        with Checker(self.bench, self._sites()) as checker:
            failures = self._failures(checker)
        tally, suspects, built = checker.tally, Suspects(), self.bench.implementation
        distinct = {(each.call.site.row, each.fault, circumstances(each.call, built.word)): each for each in failures}
        for (row, *_), failure in distinct.items():
            suspects.note(self._key(failure), self.bench.variant(row), partial(self._suspect, failure))
        for site in checker.numbers:
            tally.coverage.update((f"operands: {site.arrival}", f"result: {site.use}", f"plain accesses: {site.plain}"))
            tally.coverage[f"build: {built.toolchain.family} {built.level} {built.alternative}"] += 1
        tally.suspects += suspects.values()
        tally.remarks += self.remarks
        return tally

    def shrink(self, key: Key) -> Finding:
        with ExitStack() as guests:

            @cache
            def checker_of(*sites: Site) -> Checker:
                return guests.enter_context(Checker(self.bench, sites))

            whole = checker_of(*self._sites())
            found = [failure for failure in self._failures(whole) if self._key(failure) == key]
            if not found:
                raise CannotTest("the fault did not recur")
            # Of the sightings, the one in the plainest function makes the best example.
            found = [min(found, key=lambda failure: len(failure.call.site.row.name))]

            def fails(program: Program) -> bool:
                sites = dict.fromkeys(call.site for call in program.calls)
                checker = whole if sites.keys() <= whole.numbers.keys() else checker_of(*sites)
                checker.guest.close()  # What an earlier program left in the guest would not be in the case.
                failures = checker.refusals() if sites.keys() & checker.refused.keys() else checker.check([program])
                same = [failure for failure in failures if self._key(failure) == key]
                found.extend(same)
                return bool(same)

            memory, calls = found[0].program
            # A call that keeps a lock of its own does harm only when it is made again.
            if fails(Program(memory, calls)) or fails(Program(memory, calls * 2)):
                simplify(found[-1].program, simpler_programs, fails)
        return describe(found[-1], self.bench)

    def _suspect(self, failure: Failure) -> Suspect:
        return Suspect(describe(failure, self.bench), partial(self.shrink, self._key(failure)))

    def _sites(self) -> list[Site]:
        rows = tuple(self.bench.implementation.rows[name] for name in self.rows)
        thorough = isinstance(self.bench.implementation, Linux) or len(rows) <= FEW_ROWS
        return _dealt(rows, self.hands, THOROUGH if thorough else BRISK, self.round % LAYOUTS)[self.hand]

    def _failures(self, checker: Checker) -> list[Failure]:
        bench = self.bench
        seed = derive_seed(bench.settings.seed, bench.suite, bench.implementation.arch, self.round, self.hand)
        programs = programs_for(
            list(checker.numbers), seed, LATER_RUNS if self.round else RUNS[bench.suite], self.favoured
        )
        return checker.refusals() + checker.check(programs)

    def _key(self, failure: Failure) -> Key:
        return cause_key(cause_of(failure, self.bench), self.bench.settings.deviations)
