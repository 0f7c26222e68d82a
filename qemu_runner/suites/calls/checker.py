"""Running programs on a guest, and holding each call against the model."""

import os
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from cross.calls.implementation import Implementation
from cross.calls.library import Library
from cross.calls.messages import HeadersBroken
from cross.calls.protocol import TIMED_OUT, build_sites, decode, encode, site_symbol
from cross.errors import CannotTest
from model.calls.faults import CallFault, diagnose
from model.calls.programs import Call, CallOutcome, CallSequence, any_program, permitted
from model.calls.rows import CallRow
from model.calls.sites import Site
from qemu_runner.emulator.command import Emulator
from qemu_runner.emulator.guest import EmulatorDied, Guest
from qemu_runner.settings import Settings
from qemu_runner.suites.base import Tally
from qemu_runner.suites.checker import BaseChecker, is_hang
from qemu_runner.suites.implementations import instructions_in

BATCH = 500
"""The number of programs in a request. At their longest they stay under the guest's limit."""
MOST_DEATHS, MOST_HANGS = 6, 3
"""A checker gives up after so many calls that do not return, or so many of them that it had to wait for."""
SUFFIXES = re.compile(r"\..*|(?<=...)(al?|l)?[bh]?$")
BARRIERS = {"fence", "dmb", "dsb"}


@dataclass(frozen=True)
class CallBuild:
    """An implementation, and the emulator that runs it."""

    settings: Settings
    suite: str
    implementation: Implementation
    emulator: Emulator
    broken_rows: tuple[str, ...] = ()
    """The rows that it is known to offer and to fail to build."""

    def variant(self, row: CallRow) -> str:
        return f"{row.name}/{label_of(self.suite, self.implementation)}"


def label_of(suite: str, implementation: Implementation) -> str:
    """The end of a variant's name. The implementations that have one label share out the variant's sites."""
    return implementation.alternative if suite == "kernel" else implementation.toolchain.family


class SequenceRun(NamedTuple):
    """What the guest did with one program."""

    program: CallSequence
    outcomes: list[CallOutcome]
    death: EmulatorDied | None = None
    """It came in the call after the last outcome."""

    def memory_before(self, index: int) -> bytes:
        return self.outcomes[index - 1].memory if index else self.program.memory


class Failure(NamedTuple):
    program: CallSequence
    """It ends with the call at fault."""
    memory: bytes
    """As it was just before that call."""
    fault: CallFault
    observed: CallOutcome | None = None
    message: str = ""
    """What the compiler or the emulator said."""
    stalled: bool = False
    """The emulator itself hung, which takes long to notice."""
    deviation: str = ""
    """The id of the known deviation that excuses it."""
    origin: str = ""
    instructions: tuple[str, ...] = ()

    @property
    def call(self) -> Call:
        return self.program.calls[-1]


class Checker(BaseChecker):
    """Builds some sites into a guest, and judges programs that are made of them."""

    def __init__(self, build: CallBuild, sites: Sequence[Site]) -> None:
        self.build, self.tally = build, Tally()
        self.header_error = ""
        """The error that keeps every site from building, if there is one."""
        try:
            self.library = build_sites(build.implementation, sites)
        except HeadersBroken as broken:
            self.header_error, self.library = broken.error, Library(Path(os.devnull), {})
        self.refused: dict[Site, str] = {}
        self.numbers: dict[Site, int] = {}
        for number, site in enumerate(sites):
            if message := self.header_error or self.library.refused.get(site_symbol(number)):
                self.refused[site] = message
            else:
                self.numbers[site] = number
        self.guest = Guest(build.emulator, self.library.elf)
        self.guests = [self.guest]
        self.judged: Counter[Site] = Counter()
        self.deaths = self.hangs = 0

    def instructions_of(self, site: Site) -> tuple[str, ...]:
        if site not in self.numbers:
            return ()
        return instructions_in(self.build.implementation, self.library.elf, site_symbol(self.numbers[site]))

    def with_instructions(self, failure: Failure) -> Failure:
        return failure._replace(instructions=self.instructions_of(failure.call.site))

    def check(self, programs: Sequence[CallSequence]) -> list[Failure]:
        """A program with a site that did not build fails without being run, unless its function is not offered."""
        failures, runnable = list[Failure | None](), []
        for program in programs:
            if refused := self.refused and [call.site for call in program.calls if call.site in self.refused]:
                failures += map(self._judge_refusal, dict.fromkeys(refused))
            elif program.calls:
                runnable.append(program)
        failures += map(self._judge, self.run(runnable))
        self.tally.operations, self.tally.checked = self.judged.total(), Counter()
        for site, count in self.judged.items():
            self.tally.checked[self.build.variant(site.row)] += count
        return [failure for failure in failures if failure]

    def run(self, programs: Sequence[CallSequence]) -> Iterator[SequenceRun]:
        waiting = list(programs)
        while waiting:
            batch, waiting, death = waiting[:BATCH], waiting[BATCH:], None
            try:
                answer = self.guest.ask(encode(batch, self.numbers))
            except EmulatorDied as died:
                answer, death = died.answer, died
            outcomes, position = decode(answer), 0
            for index, program in enumerate(batch):
                own = outcomes[position : position + len(program.calls)]
                position += len(own)
                if len(own) == len(program.calls):
                    yield SequenceRun(program, own)
                    continue
                if not death:
                    raise CannotTest(f"{self.build.emulator} gave too short an answer. Check --qemu.")
                yield (run := SequenceRun(program, own, death))
                waiting = self._worth_running(run, death, batch[index + 1 :] + waiting)
                break

    def _worth_running(self, run: SequenceRun, death: EmulatorDied, programs: list[CallSequence]) -> list[CallSequence]:
        """Each death costs time, so the programs that would probably die of the same cause are left out."""
        call = run.program.calls[len(run.outcomes)]
        if not permitted(call, run.memory_before(len(run.outcomes))):
            # The earlier calls left memory so that this one was a misuse. It may still come first in a program.
            return [each for each in programs if all(later.site != call.site for later in each.calls[1:])]
        self.deaths += 1
        self.hangs += is_hang(death)
        row = call.site.row
        reason = f"left out after {row.function} did not return."
        left_out = {site for site in self.numbers if (site.row.family, site.row.type) == (row.family, row.type)}
        if self.deaths >= MOST_DEATHS or self.hangs >= MOST_HANGS:
            reason = f"left out after {self.deaths} calls of other functions did not return."
            left_out = {each.site for program in programs for each in program.calls}
        elif death.hung:
            stems = self._stems(call.site)
            left_out |= {site for site in self.numbers if stems & self._stems(site)}
        unjudged, variant = self.tally.unjudged, self.build.variant
        for site in left_out:
            unjudged.setdefault(variant(site.row), reason)
        return [
            program for program in programs if all(variant(each.site.row) not in unjudged for each in program.calls)
        ]

    def _stems(self, site: Site) -> set[str]:
        """Its atomic instructions, without their sizes and orders, and less the barriers that many functions share."""
        stems = {SUFFIXES.sub("", mnemonic) for mnemonic in self.instructions_of(site)}
        return stems - BARRIERS or stems

    def _judge_refusal(self, site: Site) -> Failure | None:
        implementation, message, program = self.build.implementation, self.refused[site], any_program(site)
        if not self.header_error and implementation.is_absence(site.row, message):
            self.tally.inconclusive[self.build.variant(site.row)] = implementation.absence
            return None
        said = f"{implementation.toolchain}: {implementation.shorten(message)}"
        return Failure(program, program.memory, CallFault.NO_BUILD, message=said)

    def _judge(self, run: SequenceRun) -> Failure | None:
        start, calls = run.program
        self.tally.programs += 1
        for index, call in enumerate(calls):
            memory = run.memory_before(index)
            right = permitted(call, memory)
            if not right:  # An earlier call made another choice than the one that the program counted on.
                return None
            if run.death and index == len(run.outcomes):
                return _did_not_return(CallSequence(start, calls[: index + 1]), memory, run.death)
            observed = run.outcomes[index]
            self.judged[call.site] += 1
            if observed not in right:
                fault = diagnose(call, memory, right[0], observed)
                return Failure(CallSequence(start, calls[: index + 1]), memory, fault, observed)
            if right[0].memory != right[-1].memory:
                option = "fails" if observed.memory == call.memory_met(memory) else "stores"
                self.tally.choices[f"{call.site.row.family} where the difference overflows: {option}"] += 1
        return None


def _did_not_return(program: CallSequence, memory: bytes, death: EmulatorDied) -> Failure:
    fault, message = CallFault.HANG if is_hang(death) else CallFault.CRASH, f"The emulator: {death}."
    if TIMED_OUT in message:
        message = "The call was still running after 0.25 s of processor time."
    return Failure(program, memory, fault, message=message, stalled=death.hung)
