"""Running programs on a guest, and holding each call against the model."""

import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple, Self

from cross.calls.implementation import Implementation
from cross.calls.library import Library
from cross.calls.messages import HeadersBroken
from cross.calls.protocol import OUT_OF_PATIENCE, build_sites, decode, encode, site_symbol
from cross.disassembly import Disassembly
from cross.errors import CannotTest
from model.calls.faults import CallFault, diagnose
from model.calls.programs import Call, CallOutcome, CallSequence, Site, any_program, permitted
from model.calls.rows import CallRow
from qemu_runner.emulator.command import Emulator
from qemu_runner.emulator.guest import EmulatorDied, Guest
from qemu_runner.settings import Settings
from qemu_runner.suites.base import Tally
from qemu_runner.suites.calls.parts import atomic_instructions

BATCH = 1024
"""Programs in a request. At their longest they stay under the guest's limit."""
MOST_DEATHS, MOST_HANGS = 6, 3
"""A checker gives up after so many calls that do not return, or so many of them that it had to wait for."""
SUFFIXES = re.compile(r"\..*|(?<=...)(al?|l)?[bh]?$")
BARRIERS = {"fence", "dmb", "dsb"}


@dataclass(frozen=True)
class Bench:
    """An implementation, and what it runs on."""

    settings: Settings
    suite: str
    implementation: Implementation
    emulator: Emulator

    @property
    def label(self) -> str:
        return label_of(self.suite, self.implementation)

    def variant(self, row: CallRow) -> str:
        return f"{row.name}/{self.label}"


def label_of(suite: str, implementation: Implementation) -> str:
    """Implementations with one label share out the sites of a variant."""
    return implementation.alternative if suite == "kernel" else implementation.toolchain.family


class Trace(NamedTuple):
    program: CallSequence
    outcomes: list[CallOutcome]
    death: EmulatorDied | None = None
    """In the call after the last outcome."""

    @property
    def went_astray(self) -> bool:
        """Whether the earlier calls left memory so that the one which did not return was a misuse."""
        memory = self.outcomes[-1].memory if self.outcomes else self.program.memory
        return not permitted(self.program.calls[len(self.outcomes)], memory)


class Failure(NamedTuple):
    program: CallSequence
    """Up to the call at fault."""
    memory: bytes
    """Just before that call."""
    fault: CallFault
    observed: CallOutcome | None = None
    message: str = ""
    """From the compiler or the emulator."""
    stalled: bool = False
    """The emulator itself hung, which takes long to notice."""
    origin: str = ""
    instructions: tuple[str, ...] = ()

    @property
    def call(self) -> Call:
        return self.program.calls[-1]

    @property
    def built(self) -> bool:
        return self.fault is not CallFault.NO_BUILD


class Checker:
    def __init__(self, bench: Bench, sites: Sequence[Site]) -> None:
        self.bench, self.tally = bench, Tally()
        self.breakage = ""
        """The error in the headers that keeps every site from building, if there is one."""
        try:
            self.library = build_sites(bench.implementation, sites)
        except HeadersBroken as broken:
            self.breakage = broken.error
            self.library = Library(Path(os.devnull), {})
        self.refused: dict[Site, str] = {}
        self.numbers: dict[Site, int] = {}
        for number, site in enumerate(sites):
            if message := self.breakage or self.library.refused.get(site_symbol(number)):
                self.refused[site] = message
            else:
                self.numbers[site] = number
        self.guest = Guest(bench.emulator, self.library.elf)
        self.judged: set[Site] = set()
        self.deaths: list[EmulatorDied] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.guest.close()

    @cached_property
    def _program(self) -> Disassembly | None:
        try:
            return Disassembly(self.bench.implementation.arch, self.library.elf)
        except CannotTest:  # Values can be judged without objdump.
            return None

    def instructions_of(self, site: Site) -> tuple[str, ...]:
        if site not in self.numbers or not self._program:
            return ()
        return atomic_instructions(self.bench.implementation, self._program, site_symbol(self.numbers[site]))

    def with_instructions(self, failure: Failure) -> Failure:
        return failure._replace(instructions=self.instructions_of(failure.call.site))

    def refusals(self) -> list[Failure]:
        """The sites that did not build, less those whose function is simply not offered."""
        failures, implementation = [], self.bench.implementation
        for site, message in self.refused.items():
            if not self.breakage and implementation.is_absence(site.row, message):
                self.tally.inconclusive[self.bench.variant(site.row)] = implementation.absence
            else:
                said = f"{implementation.toolchain}: {implementation.shorten(message)}"
                failures.append(Failure(example := any_program(site), example.memory, CallFault.NO_BUILD, None, said))
        return failures

    def check(self, programs: Sequence[CallSequence]) -> list[Failure]:
        return [failure for trace in self.run(programs) if (failure := self._judge(trace))]

    def run(self, programs: Sequence[CallSequence]) -> Iterator[Trace]:
        """Each death costs time, so the programs that would probably die of the same cause are left out."""
        waiting = [program for program in programs if program.calls]
        while waiting:
            batch, waiting, death = waiting[:BATCH], waiting[BATCH:], None
            try:
                answer = self.guest.ask(b"".join(part for program in batch for part in encode(program, self.numbers)))
            except EmulatorDied as died:
                answer, death = died.answer, died
            outcomes, position = decode(answer), 0
            for index, program in enumerate(batch):
                own = outcomes[position : position + len(program.calls)]
                position += len(own)
                if len(own) == len(program.calls):
                    yield Trace(program, own)
                    continue
                if not death:
                    raise CannotTest(f"{self.bench.emulator} gave too short an answer. Check --qemu.")
                yield (trace := Trace(program, own, death))
                fatal, rest = program.calls[len(own)].site, batch[index + 1 :] + waiting
                if trace.went_astray:
                    waiting = [each for each in rest if all(call.site != fatal for call in each.calls[1:])]
                else:
                    waiting = self._without(fatal, death, rest)
                break

    def _without(self, fatal: Site, death: EmulatorDied, programs: list[CallSequence]) -> list[CallSequence]:
        self.deaths.append(death)
        reason = f"left out after {fatal.row.function} did not return."
        doomed = {
            site for site in self.numbers if (site.row.family, site.row.type) == (fatal.row.family, fatal.row.type)
        }
        if len(self.deaths) >= MOST_DEATHS or sum(map(_is_hang, self.deaths)) >= MOST_HANGS:
            reason = f"left out after {len(self.deaths)} calls of other functions did not return."
            doomed = {call.site for program in programs for call in program.calls}
        elif death.hung:
            stems = self._stems(fatal)
            doomed |= {site for site in self.numbers if stems & self._stems(site)}
        unjudged = self.tally.unjudged
        for site in doomed:
            unjudged.setdefault(self.bench.variant(site.row), reason)
        return [
            each for each in programs if not any(self.bench.variant(call.site.row) in unjudged for call in each.calls)
        ]

    def _stems(self, site: Site) -> set[str]:
        """Its atomic instructions, without their sizes and orders, and less the barriers that many functions share."""
        stems = {SUFFIXES.sub("", mnemonic) for mnemonic in self.instructions_of(site)}
        return stems - BARRIERS or stems

    def _judge(self, trace: Trace) -> Failure | None:
        (memory, calls), tally = trace.program, self.tally
        tally.programs += 1
        for index, call in enumerate(calls):
            outcomes = permitted(call, memory)
            if not outcomes:  # An earlier call made another choice than the one that the program counted on.
                return None
            if index == len(trace.outcomes):
                assert trace.death
                fault, message = (
                    CallFault.HANG if _is_hang(trace.death) else CallFault.CRASH,
                    f"The emulator: {trace.death}.",
                )
                if OUT_OF_PATIENCE in message:
                    message = "The call was still running after 0.25 s of processor time."
                program = CallSequence(trace.program.memory, calls[: index + 1])
                return Failure(program, memory, fault, None, message, trace.death.hung)
            outcome, row = trace.outcomes[index], call.site.row
            self.judged.add(call.site)
            tally.operations += 1
            tally.checked[self.bench.variant(row)] += 1
            if outcome not in outcomes:
                fault = diagnose(call, memory, outcomes[0], outcome)
                return Failure(CallSequence(trace.program.memory, calls[: index + 1]), memory, fault, outcome)
            if outcomes[0].memory != outcomes[-1].memory:
                stores = outcome.memory != call.memory_met(memory)
                tally.choices[f"{row.family} where the difference overflows: {'stores' if stores else 'fails'}"] += 1
            memory = outcome.memory
        return None


def _is_hang(death: EmulatorDied) -> bool:
    return death.hung or OUT_OF_PATIENCE in str(death)
