"""Runs litmus tests on an emulator, each beside a control, and holds the states that it shows against the model."""

import platform
import time
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import count
from typing import NamedTuple

from cross.assembly import Assembler
from cross.errors import CannotTest
from cross.litmus.protocol import BuiltTest, build, server
from model.isa import ISAS
from model.isa.program import Instruction, Program
from model.isa.rows import Kind
from model.memory.litmus.blame import Blame
from model.memory.litmus.judge import Judgement, judge
from model.memory.litmus.test import FinalState, Litmus
from qemu_runner.emulator.activity import usable_cores
from qemu_runner.emulator.guest import EmulatorDied, Guest
from qemu_runner.emulator.machines import machines, remedy_for
from qemu_runner.settings import Settings
from qemu_runner.suites.base import Tally
from qemu_runner.suites.checker import BaseChecker
from qemu_runner.suites.ordering.blame import blamed_states

VARIANT = "litmus tests on the emulator"
SLICE = 0.05
"""Seconds of running between two looks at the states."""
LONGEST_SLICE = 1.5
"""Seconds of processor time. On a busy machine one thread spins while another waits for its core."""
NO_LIMIT = 2**32 - 1
MOST_STATES_BLAMED = 8


class Quota(NamedTuple):
    """What it takes for a test to pass, and for how many seconds it may try."""

    runs: int
    reorderings: int
    """How often the control must reorder. A missing barrier shows about half as often as that."""
    seconds: float


QUICK, PATIENT, THOROUGH = Quota(300, 30, 0.5), Quota(300, 30, 4), Quota(3000, 500, 8)


class FatalTest(NamedTuple):
    """As little of a test as ends the emulator, or hangs it."""

    test: Litmus
    error: EmulatorDied
    instruction: Instruction | None = None
    """The instruction that does it, if that needs no other thread's help."""

    def is_part_of(self, other: Litmus) -> bool:
        needed = {self.instruction.variant} if self.instruction else self.test.variants
        return other.arch is self.test.arch and needed <= other.variants


@dataclass
class Histogram:
    """What the runs of one test showed, beside what the model permits."""

    judgement: Judgement
    states: Counter[FinalState] = field(default_factory=Counter)
    reorderings: int = 0
    """How often the control let a load pass a store."""
    doubt: str = ""
    """Why it proves nothing that no forbidden state was seen. Empty if it does."""
    fatal: FatalTest | None = None

    @property
    def forbidden(self) -> list[FinalState]:
        """A judgement that was cut short in a loop forbids nothing."""
        return [] if self.judgement.loops else sorted(self.states.keys() - self.judgement.states.keys())


class Failure(NamedTuple):
    """Forbidden states that have one explanation, or none if the histogram says that the test was fatal."""

    test: Litmus
    histogram: Histogram
    states: Sequence[FinalState] = ()
    blame: Blame | None = None


def host_caveat() -> str:
    host = platform.machine()
    if host in ("x86_64", "i686", "s390x"):
        return f"An {host} host lets only a load pass an earlier store, so no other missing fence can show here."
    return f"A run shows only the reorderings that this {host} host makes. Seeing none proves nothing."


class Checker(BaseChecker):
    def __init__(self, settings: Settings, arch: str) -> None:
        toolchain = settings.toolchain(arch)
        self.machine = next(machines(settings, arch))
        self.assembler = Assembler(toolchain, ISAS[arch])
        self.guest = Guest(self.machine.emulator, server(toolchain))
        self.guests, self.tally = [self.guest], Tally()
        self._seeds = count()

    def lacks(self, test: Litmus) -> str | None:
        """A feature that the test needs and the emulator has not."""
        return min((v.feature.name for v in test.variants if v.feature and not self.machine.runs(v)), default=None)

    def build(self, tests: Sequence[Litmus], fenced: Collection[int] = ()) -> list[BuiltTest]:
        if feature := next(filter(None, map(self.lacks, tests)), None):
            raise CannotTest(remedy_for(self.machine.emulator, feature))
        return build(self.assembler, tests, fenced)

    def check(self, built: BuiltTest, quota: Quota, trusted: int | None = None) -> Iterator[Failure]:
        """Runs one test, and counts it in the tally. `trusted` is a thread that is known to be sound."""
        test, tally = built.test, self.tally
        histogram = self.race(built, judge(test, test.arch.model), quota)
        atomics = [each for program in test.programs for each in program.instructions if each.variant.feature]
        tally.programs += 1
        tally.operations += histogram.states.total() * len(atomics)
        tally.coverage["litmus control: reordered"] += histogram.reorderings
        if histogram.fatal:
            yield Failure(histogram.fatal.test, histogram)
        elif histogram.doubt:
            tally.inconclusive.setdefault(VARIANT, histogram.doubt)
        else:
            tally.coverage[f"litmus shape: {test.name}"] += 1
            yield from self.failures_in(test, histogram, trusted)

    def failures_in(self, test: Litmus, histogram: Histogram, trusted: int | None) -> Iterator[Failure]:
        def fails_alone(thread: int) -> bool:
            (built,) = self.build([test], fenced=set(range(len(test.programs))) - {thread})
            return bool(self.race(built, histogram.judgement, THOROUGH).forbidden)

        for states, blame in blamed_states(test, histogram.forbidden[:MOST_STATES_BLAMED], trusted, fails_alone):
            yield Failure(test, histogram, states, blame)

    def race(self, built: BuiltTest, judgement: Judgement, quota: Quota, at_least: float = 0) -> Histogram:
        """Runs for `at_least` seconds, and then until it shows a forbidden state or has met its quota."""
        for is_retry in (False, True):
            try:
                return self._race(built, judgement, quota, at_least)
            except EmulatorDied as error:
                if judgement.loops:
                    doubt = f"it may loop for ever, and the emulator gave no result: {error}."
                    return Histogram(judgement, doubt=doubt)
                part = None if is_retry else self._fatal_part(built.test)
                fatal = part or FatalTest(built.test, error)
                if part or not error.hung:  # Otherwise it counts as a hang only if it comes again.
                    break
        return Histogram(judgement, fatal=fatal)

    def _race(self, built: BuiltTest, judgement: Judgement, quota: Quota, at_least: float) -> Histogram:
        threads, cores = len(built.test.programs), usable_cores()
        if not 1 < threads <= cores:  # The control has nothing to show.
            quota = quota._replace(reorderings=0)
        histogram, spent = Histogram(judgement), 0.0

        def run(seconds: float, runs: int, reorderings: int) -> float:
            started, request = time.monotonic(), built.request(seconds, runs, reorderings, next(self._seeds))
            states, reordered = built.read(self.guest.ask(request, needs=LONGEST_SLICE))
            histogram.states += states
            histogram.reorderings += reordered
            return time.monotonic() - started

        while spent < at_least:
            spent += run(min(SLICE, at_least - spent), NO_LIMIT, 0)
        while not histogram.forbidden:
            runs = max(quota.runs - histogram.states.total(), 0)
            reorderings = max(quota.reorderings - histogram.reorderings, 0)
            if not (runs or reorderings) or spent > at_least + quota.seconds:
                histogram.doubt = _doubt(histogram, quota, threads, cores)
                break
            spent += run(SLICE, runs, reorderings)
        return histogram

    def _fatal_part(self, test: Litmus) -> FatalTest | None:
        """Tries threads that do nothing, and then ever more of each thread while the others do nothing."""
        idle = tuple(Program(program.isa, ()) for program in test.programs)
        parts: list[tuple[Litmus, Instruction | None]] = [(replace(test, programs=idle), None)]
        for number, program in enumerate(test.programs):
            for prefix in program.prefixes():
                last = prefix.instructions[-1]
                if last.variant.kind not in (Kind.ARITHMETIC, Kind.BRANCH):
                    parts.append((replace(test, programs=(*idle[:number], prefix, *idle[number + 1 :])), last))
        for built, (part, instruction) in zip(self.build([part for part, _ in parts]), parts, strict=True):
            try:
                self.guest.ask(built.request(SLICE, 1, 0, 0), needs=LONGEST_SLICE)
            except EmulatorDied as error:
                return FatalTest(part, error, instruction)
        return None


def _doubt(histogram: Histogram, quota: Quota, threads: int, cores: int) -> str:
    if threads > cores:
        return f"{threads} threads need a core each to show a reordering, and may use only {cores}. Give them more."
    if histogram.reorderings < quota.reorderings:
        return "the threads overlapped too little to show a reordering. Run it on two idle cores."
    if histogram.states.total() < quota.runs:
        return f"fewer than {quota.runs:,} runs ended and passed its filter. Run it on idle cores."
    if histogram.states.keys() - histogram.judgement.states.keys():
        return "a loop ran longer than the model follows it. Write the test without the loop."
    return ""
