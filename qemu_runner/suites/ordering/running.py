"""Runs litmus tests on an emulator, each beside a control, and holds the states that it shows against the model."""

import platform
import time
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from itertools import count
from typing import NamedTuple, Self

from cross import litmus
from cross.assembly import Assembler
from cross.errors import CannotTest
from model.isa import ISAS
from model.isa.program import Instruction, Program
from model.isa.rows import Kind, Variant
from model.memory.litmus.judge import Verdict
from model.memory.litmus.test import Litmus, State
from qemu_runner.emulator.activity import usable_cores
from qemu_runner.emulator.guest import EmulatorDied, Guest
from qemu_runner.emulator.machines import machines, remedy_for
from qemu_runner.settings import Settings

SLICE = 0.05
"""Seconds of running between two looks at the states."""
LONGEST_SLICE = 1.5
"""Seconds of processor time. On a busy machine one thread spins while another waits for its core."""
NO_LIMIT = 2**32 - 1


class Effort(NamedTuple):
    """What it takes for a test to pass, and for how many seconds it may try."""

    runs: int
    reorderings: int
    """Of the control. A missing barrier shows about half as often as the control reorders."""
    seconds: float


SURVEY = Effort(300, 30, 0.5)
SECOND_SURVEY = SURVEY._replace(seconds=4)
PROOF = Effort(3000, 500, 8)


@dataclass
class Observed:
    verdict: Verdict
    states: Counter[State] = field(default_factory=Counter)
    reorderings: int = 0
    """How often the control let a load pass a store."""
    doubt: str = ""
    """Why it proves nothing that no forbidden state was seen. Empty if it does."""

    @property
    def unexplained(self) -> list[State]:
        return sorted(state for state in self.states if state not in self.verdict.states)

    @property
    def forbidden(self) -> list[State]:
        """A verdict that was cut short in a loop forbids nothing."""
        return [] if self.verdict.loops else self.unexplained


class Death(NamedTuple):
    """As little of a test as ends the emulator, or hangs it."""

    test: Litmus
    instruction: Instruction | None
    """The one that does it, if that needs no other thread's help."""
    error: EmulatorDied

    def dooms(self, other: Litmus) -> bool:
        """Whether another test holds all that it took."""
        needed = {self.instruction.variant} if self.instruction else _variants(self.test)
        return other.dialect is self.test.dialect and needed <= _variants(other)


def host_caveat() -> str:
    host = platform.machine()
    if host in ("x86_64", "i686", "s390x"):
        return f"An {host} host lets only a load pass an earlier store, so no other missing fence can show here."
    return f"A run shows only the reorderings that this {host} host makes. Seeing none proves nothing."


class Runner:
    def __init__(self, settings: Settings, arch: str) -> None:
        toolchain = settings.toolchain(arch)
        self.machine = next(machines(settings, arch))
        self.assembler = Assembler(toolchain, ISAS[arch])
        self.guest = Guest(self.machine.emulator, litmus.server(toolchain))
        self._seeds = count()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.guest.close()

    def lacks(self, test: Litmus) -> str | None:
        """The feature that the test needs and the emulator has not."""
        return min((v.feature.name for v in _variants(test) if v.feature and not self.machine.runs(v)), default=None)

    def build(self, tests: Sequence[Litmus], fenced: Collection[int] = ()) -> list[litmus.Built]:
        if feature := next(filter(None, map(self.lacks, tests)), None):
            raise CannotTest(remedy_for(self.machine.emulator, feature))
        return litmus.build(self.assembler, tests, fenced)

    def race(self, built: litmus.Built, verdict: Verdict, effort: Effort, at_least: float = 0) -> Observed | Death:
        """Runs for `at_least` seconds, and then until it shows a forbidden state or has had its effort."""
        try:
            return self._race(built, verdict, effort, at_least)
        except EmulatorDied as error:
            if verdict.loops:
                return Observed(verdict, doubt=f"it may loop for ever, and the emulator gave no result: {error}.")
            if death := self._smallest_death(built.test):
                return death
            if not error.hung:
                return Death(built.test, None, error)
        try:  # A silence counts as a hang only if it comes again.
            return self._race(built, verdict, effort, at_least)
        except EmulatorDied as error:
            return Death(built.test, None, error)

    def _race(self, built: litmus.Built, verdict: Verdict, effort: Effort, at_least: float) -> Observed:
        threads, cores = len(built.test.programs), usable_cores()
        if not 1 < threads <= cores:  # The control has nothing to show.
            effort = effort._replace(reorderings=0)
        observed, spent = Observed(verdict), 0.0

        def run(seconds: float, runs: int, reorderings: int) -> float:
            started, request = time.monotonic(), built.request(seconds, runs, reorderings, next(self._seeds))
            states, reordered = built.read(self.guest.ask(request, needs=LONGEST_SLICE))
            observed.states += states
            observed.reorderings += reordered
            return time.monotonic() - started

        while spent < at_least:
            spent += run(min(SLICE, at_least - spent), NO_LIMIT, 0)
        while not observed.forbidden:
            runs = max(effort.runs - observed.states.total(), 0)
            reorderings = max(effort.reorderings - observed.reorderings, 0)
            if not (runs or reorderings) or spent > at_least + effort.seconds:
                observed.doubt = _doubt(observed, effort, threads, cores)
                break
            spent += run(SLICE, runs, reorderings)
        return observed

    def _smallest_death(self, test: Litmus) -> Death | None:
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
                return Death(part, instruction, error)
        return None


def _variants(test: Litmus) -> set[Variant]:
    return {each.variant for program in test.programs for each in program.instructions}


def _doubt(observed: Observed, effort: Effort, threads: int, cores: int) -> str:
    if threads > cores:
        return f"{threads} threads need a core each to show a reordering, and may use only {cores}. Give them more."
    if observed.reorderings < effort.reorderings:
        return "the threads overlapped too little to show a reordering. Run it on two idle cores."
    if observed.states.total() < effort.runs:
        return f"fewer than {effort.runs:,} runs ended and passed its filter. Run it on idle cores."
    if observed.unexplained:
        return "a loop ran longer than the model follows it. Write the test without the loop."
    return ""
