"""One implementation's share of the sites: compiled once, run on fresh values, and shrunk if one fails."""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cache, lru_cache, partial
from random import Random
from typing import NamedTuple

from cross.errors import CannotTest
from cross.kernel.implementation import Linux
from model.calls.faults import CallFault
from model.calls.programs import CallSequence, Site, uses
from model.calls.rows import CallRow
from model.calls.simpler import simpler_programs
from model.strategies.calls import Depth, deal, fill, sketches, sweep
from qemu_runner.findings.deviations import Key, cause_key
from qemu_runner.findings.finding import Finding
from qemu_runner.suites.base import Suspect, Tally
from qemu_runner.suites.calls.checker import Bench, Checker, Failure
from qemu_runner.suites.calls.describe import cause_of, describe
from qemu_runner.suites.calls.notes import Notes
from qemu_runner.suites.calls.tracing import Evidence, at_breakage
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
HANGS_IN_SHRINKING = 8
"""The guest waits a quarter of a second for each."""
TELLING = (CallFault.NEIGHBOURS, CallFault.WRONG_STORE)
"""A wrong operation also leaves some values as they were, but that says less about it."""

_dealt = lru_cache(maxsize=16)(deal)


def programs_for(
    sites: Sequence[Site], seed: int, runs: int, favoured: frozenset[str] = frozenset()
) -> list[CallSequence]:
    """Each site alone, which reaches it for certain, and then sequences of them."""
    random = Random(seed)
    alone = [each for site in sites for each in sweep(random, site, runs * (1 + (site.row.name in favoured)))]
    drawn = draw_examples(sketches(len(sites)), seed, 1 + len(sites) // SITES_PER_SEQUENCE) if sites else []
    return alone + [program for sketch in drawn for program in fill(sketch, sites, runs // 2)]


class Sort(NamedTuple):
    """Failures of one sort make one suspect."""

    origin: str = ""
    summary: str = ""
    deviation: str = ""


def _plainness(failure: Failure) -> tuple[int, str]:
    name = failure.call.site.row.name
    return len(name), name


@dataclass(frozen=True)
class Hand:
    """The sites that one bench is dealt in a round."""

    bench: Bench
    rows: tuple[str, ...]
    number: int
    hands: int
    round: int
    unbuilt: tuple[str, ...]
    """Rows that are known not to build on this bench, whether or not it is dealt a site of theirs."""

    def sites(self) -> list[Site]:
        rows = tuple(self.bench.implementation.rows[name] for name in self.rows)
        thorough = isinstance(self.bench.implementation, Linux) or len(rows) <= FEW_ROWS
        dealt = _dealt(rows, self.hands, THOROUGH if thorough else BRISK, self.round % LAYOUTS)[self.number]
        unbuilt = (Site(row, use=uses(row)[0]) for row in rows if row.name in self.unbuilt)
        return list(dict.fromkeys((*dealt, *unbuilt)))

    def play(self, checker: Checker, favoured: frozenset[str] = frozenset()) -> tuple[list[Failure], list[Failure]]:
        """The new failures and the excused ones, the plainest function first."""
        bench = self.bench
        seed = derive_seed(bench.settings.seed, bench.suite, bench.implementation.arch, self.round, self.number)
        runs = LATER_RUNS if self.round else RUNS[bench.suite]
        failures = checker.refusals() + checker.check(programs_for(list(checker.numbers), seed, runs, favoured))
        new, excused = list[Failure](), list[Failure]()
        for failure in sorted(failures, key=_plainness):
            (excused if _key(failure, bench).deviation else new).append(failure)
        return new, excused


@lru_cache(maxsize=16)
def _survey(hands: tuple[Hand, ...]) -> dict[CallRow, str]:
    """The origins that all the hands of a round show together. One hand has too few sites to agree with the next."""
    evidence = Evidence()
    for hand in hands:
        with Checker(hand.bench, hand.sites()) as checker:
            if not checker.breakage:
                evidence.add(checker, *hand.play(checker))
    return evidence.origins()


@dataclass(frozen=True)
class CallShard:
    hand: Hand
    first_round: tuple[Hand, ...]
    """Of every bench that shares out these rows."""
    favoured: frozenset[str]
    notes: Notes

    @property
    def bench(self) -> Bench:
        return self.hand.bench

    def run(self) -> Tally:
        suspects: dict[Sort, Suspect] = {}
        with Checker(self.bench, self.hand.sites()) as checker:
            for sort, failures in self._failures(checker).items():
                example = failures[0] if sort.deviation else checker.with_instructions(failures[0])
                finding = describe(example, self.bench).also_in(
                    self.bench.variant(each.call.site.row) for each in failures
                )
                # Each attempt at shrinking would wait for the emulator again.
                suspects[sort] = Suspect(finding, None if example.stalled else partial(self.shrink, sort))
        tally, built = checker.tally, self.bench.implementation
        for site in checker.numbers:
            tally.coverage.update((f"operands: {site.passing}", f"result: {site.use}", f"plain accesses: {site.plain}"))
            tally.coverage[f"build: {built.toolchain.family} {built.level} {built.alternative}"] += 1
        tally.suspects += suspects.values()
        self.notes.add_to(tally)
        return tally

    def shrink(self, sort: Sort) -> Finding:
        with ExitStack() as guests:

            @cache
            def checker_of(*sites: Site) -> Checker:
                return guests.enter_context(Checker(self.bench, sites))

            whole = checker_of(*self.hand.sites())
            first, *_ = self._failures(whole).get(sort, [None])
            if not first:
                raise CannotTest("the fault did not recur")
            found, key = [(first, whole)], _key(first, self.bench)

            def fails(program: CallSequence) -> bool:
                if first.fault is CallFault.HANG and len(found) > HANGS_IN_SHRINKING:
                    return False
                sites = dict.fromkeys(call.site for call in program.calls)
                checker = whole if sites.keys() <= whole.numbers.keys() else checker_of(*sites)
                checker.guest.close()  # What an earlier program left in the guest would not be in the case.
                failures = checker.refusals() if sites.keys() & checker.refused.keys() else checker.check([program])
                same = [(failure, checker) for failure in failures if _key(failure, self.bench) == key]
                found.extend(same)
                return bool(same)

            memory, calls = first.program
            # A call that keeps a lock of its own does harm only when it is made again.
            if fails(CallSequence(memory, calls)) or fails(CallSequence(memory, calls * 2)):
                simplify(found[-1][0].program, simpler_programs, lambda each: each if fails(each) else None)
            smallest, checker = found[-1]
            return describe(checker.with_instructions(smallest)._replace(origin=first.origin), self.bench)

    def _failures(self, checker: Checker) -> dict[Sort, list[Failure]]:
        """The first of the first sort makes the best example: a telling or common symptom, in a plain function."""
        new, excused = self.hand.play(checker, self.favoured)
        sorts = defaultdict(list)
        for failure in excused:
            sorts[Sort(deviation=_key(failure, self.bench).deviation)].append(failure)
        for failure in self._traced(checker, new, excused) if new else ():
            sorts[Sort(failure.origin or failure.call.site.row.family, failure.fault)].append(failure)
        return dict(sorted(sorts.items(), key=lambda each: (each[0].summary not in TELLING, -len(each[1]))))

    def _traced(self, checker: Checker, new: list[Failure], excused: list[Failure]) -> list[Failure]:
        if checker.breakage:
            return at_breakage(checker, new)
        origins = _survey(self.first_round)
        if unexplained := [failure for failure in new if failure.call.site.row not in origins]:
            evidence = Evidence()
            evidence.add(checker, unexplained, [*excused, *new])
            origins = evidence.origins() | origins
        return [failure._replace(origin=origins.get(failure.call.site.row, "")) for failure in new]


def _key(failure: Failure, bench: Bench) -> Key:
    return cause_key(cause_of(failure, bench), bench.settings.deviations)
