"""The two kinds of work: judging compiled functions, and running litmus tests on the emulator."""

import pickle
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import ClassVar

import model
from cross.cache import cached, digest
from cross.calls.implementation import Implementation
from cross.errors import CannotTest
from model.memory.litmus.catalogue import store_bufferings
from model.memory.litmus.parse import parse_litmus
from model.memory.litmus.shapes import OBSERVER, Shape, witness, write
from model.memory.litmus.test import Litmus
from qemu_runner.findings.deviations import cause_key
from qemu_runner.findings.finding import Finding
from qemu_runner.settings import Settings
from qemu_runner.suites.base import Suspect, Tally
from qemu_runner.suites.ordering.case import SUITE
from qemu_runner.suites.ordering.checker import QUICK, VARIANT, Checker, Failure, Quota, host_caveat
from qemu_runner.suites.ordering.compiled import Caller
from qemu_runner.suites.ordering.contracts import ContractChecker
from qemu_runner.suites.ordering.describe import cause_of, describe, describe_contract
from qemu_runner.suites.search import derive_seed, draw_example, same_fault, shrink

SOURCES = ("model", "cross", "qemu_runner/findings", "qemu_runner/suites")
DRAWN_SHAPES = 24
SHRINK_ATTEMPTS = 60
"""Most cost no run, for the model permits their weak outcome."""


@dataclass(frozen=True)
class ContractShard:
    implementation: Implementation
    callers: tuple[Caller, ...]
    peers: tuple[Implementation, ...]

    def run(self) -> Tally:
        """The tally is cached for as long as neither the machine code nor the model changes."""
        checker = ContractChecker(self.implementation, self.callers, self.peers)

        def judge(path: Path) -> None:
            checker.tally.suspects = [Suspect(describe_contract(each, checker.compiled)) for each in checker.failures()]
            path.write_bytes(pickle.dumps(checker.tally))

        builds = (checker.compiled, *checker.partner_code)
        code = [(str(each.implementation), digest(each.library.elf.read_bytes())) for each in builds]
        source = (self.implementation.key, self.implementation.tools, self.callers)
        key = (_digest_of_sources(), code, source, dict(checker.compiled.library.refused))
        tally: Tally = pickle.loads(cached(SUITE, key, judge).read_bytes())
        return tally


@cache
def _digest_of_sources() -> str:
    root = Path(model.__file__).parents[1]
    return digest([file.read_bytes() for folder in SOURCES for file in sorted((root / folder).rglob("*.py"))])


@dataclass(frozen=True)
class LitmusShard:
    settings: Settings
    arch: str
    round: int
    quota: Quota = QUICK
    alone: ClassVar[bool] = True

    def run(self) -> Tally:
        from model.strategies.litmus import shapes  # A replay should not wait for Hypothesis.

        seeds: dict[Shape, int | None] = dict.fromkeys(store_bufferings(self.arch))
        for number in range(DRAWN_SHAPES):
            seed = derive_seed(self.settings.seed, SUITE, self.arch, self.round, number)
            seeds.setdefault(draw_example(shapes(self.arch), seed), seed)
        return self.check(seeds)

    def check(self, seeds: Mapping[Shape, int | None]) -> Tally:
        """Runs the shapes, each of which has a seed if it was drawn. The variant is checked only if all of them are.

        The first must have the observer's fence in both threads, for every other test relies on that fence.
        """
        with Checker(self.settings, self.arch) as checker:
            tests = {shape: test for shape in seeds if (test := _worth_running(shape, checker))}
            first, tally, quota = next(iter(seeds)), checker.tally, self.quota
            if first not in tests:
                return Tally(unjudged={VARIANT: "the emulator does not run the full fence, which every test needs."})
            for shape, built in zip(tests, checker.build(list(tests.values())), strict=True):
                for failure in checker.check(built, quota, trusted=None if shape == first else OBSERVER):
                    # A shape that was not drawn is as small as can be, and the checker has cut down a fatal one.
                    seed, key = seeds[shape], cause_key(cause_of(failure, checker), self.settings.deviations)
                    shrinker = None if seed is None or failure.histogram.fatal else partial(self.shrink, seed)
                    tally.note(key, (), partial(describe, failure, checker), shrinker)
                    if shape == first or failure.histogram.fatal:
                        reason = "the other litmus tests were left out, for they would fail in the same way."
                        tally.unjudged, tally.inconclusive = {VARIANT: reason}, {}
                if tally.unjudged:
                    break
                if tally.inconclusive:  # One short look at each of the others may still find a fault.
                    quota = quota._replace(seconds=0)
        if not (tally.unjudged or tally.inconclusive):
            tally.checked[VARIANT] += len(tests)
        tally.remarks.append(f"ordering: {host_caveat()}")
        return tally

    def shrink(self, seed: int, finding: Finding) -> Finding:
        from model.strategies.litmus import shapes

        def attempt(shape: Shape) -> Failure | None:
            if not (test := _worth_running(shape, checker)):
                return None
            failures = checker.check(checker.build([test])[0], self.quota, trusted=OBSERVER)
            return same_fault(finding, self.settings, partial(cause_of, checker=checker), failures)

        with Checker(self.settings, self.arch) as checker:
            if failure := shrink(shapes(self.arch), seed, attempt, SHRINK_ATTEMPTS):
                return describe(failure, checker)
        raise CannotTest("the fault did not recur")


def _worth_running(shape: Shape, checker: Checker) -> Litmus | None:
    """The shape's test, if the model forbids its weak outcome and the emulator has its instructions."""
    test = None if witness(shape) else parse_litmus(write(shape))
    return test if test and not checker.lacks(test) else None
