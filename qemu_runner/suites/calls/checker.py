"""Running programs on a guest, and holding each call against the model."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

from cross.calls.implementation import Implementation
from cross.calls.protocol import OUT_OF_PATIENCE, build_sites, decode, encode, site_symbol
from cross.errors import CannotTest
from model.calls.faults import Fault, diagnose
from model.calls.programs import Call, Outcome, Program, Site, any_program, permitted
from model.calls.rows import Row
from qemu_runner.emulator.command import Emulator
from qemu_runner.emulator.guest import EmulatorDied, Guest
from qemu_runner.settings import Settings
from qemu_runner.suites.base import Tally

BATCH = 1024
"""Programs in a request. At their longest they stay under the guest's limit."""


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

    def variant(self, row: Row) -> str:
        return f"{row.name}/{self.label}"


def label_of(suite: str, implementation: Implementation) -> str:
    """Implementations with one label share out the sites of a variant."""
    return implementation.alternative if suite == "kernel" else implementation.toolchain.family


class Trace(NamedTuple):
    program: Program
    outcomes: list[Outcome]
    death: EmulatorDied | None = None
    """In the call after the last outcome."""


class Failure(NamedTuple):
    program: Program
    """Up to the call at fault."""
    memory: bytes
    """Just before that call."""
    fault: Fault
    observed: Outcome | None = None
    message: str = ""
    """From the compiler or the emulator."""

    @property
    def call(self) -> Call:
        return self.program.calls[-1]

    @property
    def built(self) -> bool:
        return self.fault is not Fault.NO_BUILD


class Checker:
    def __init__(self, bench: Bench, sites: Sequence[Site]) -> None:
        self.bench, self.library = bench, build_sites(bench.implementation, sites)
        self.refused: dict[Site, str] = {}
        self.numbers: dict[Site, int] = {}
        for number, site in enumerate(sites):
            if message := self.library.refused.get(site_symbol(number)):
                self.refused[site] = message
            else:
                self.numbers[site] = number
        self.guest = Guest(bench.emulator, self.library.elf)
        self.tally = Tally()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.guest.close()

    def refusals(self) -> list[Failure]:
        """The sites that did not build, less those whose function is simply not offered."""
        failures, implementation = [], self.bench.implementation
        for site, message in self.refused.items():
            if implementation.is_absence(site.row, message):
                self.tally.inconclusive[self.bench.variant(site.row)] = implementation.absence
            else:
                said = f"{implementation.toolchain}: {implementation.shorten(message)}"
                failures.append(Failure(example := any_program(site), example.memory, Fault.NO_BUILD, None, said))
        return failures

    def check(self, programs: Sequence[Program]) -> list[Failure]:
        return [failure for trace in self.run(programs) if (failure := self._judge(trace))]

    def run(self, programs: Sequence[Program]) -> Iterator[Trace]:
        """Each death costs time, so the rest of the programs that call that function are left out."""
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
                yield Trace(program, own, death)
                waiting = self._without(program.calls[len(own)].site.row, batch[index + 1 :] + waiting)
                break

    def _without(self, fatal: Row, programs: list[Program]) -> list[Program]:
        for row in {
            site.row for site in self.numbers if (site.row.family, site.row.type) == (fatal.family, fatal.type)
        }:
            self.tally.unjudged[self.bench.variant(row)] = f"left out after {fatal.function} did not return."
        unjudged = self.tally.unjudged
        return [
            each for each in programs if not any(self.bench.variant(call.site.row) in unjudged for call in each.calls)
        ]

    def _judge(self, trace: Trace) -> Failure | None:
        (memory, calls), tally = trace.program, self.tally
        tally.programs += 1
        for index, call in enumerate(calls):
            outcomes = permitted(call, memory)
            if not outcomes:  # An earlier call made another choice than the one that the program counted on.
                return None
            if index == len(trace.outcomes):
                assert trace.death
                hung = trace.death.hung or OUT_OF_PATIENCE in str(trace.death)
                fault, observed, message = Fault.HANG if hung else Fault.CRASH, None, f"The emulator: {trace.death}."
                return Failure(Program(trace.program.memory, calls[: index + 1]), memory, fault, observed, message)
            outcome, row = trace.outcomes[index], call.site.row
            tally.operations += 1
            tally.checked[self.bench.variant(row)] += 1
            if outcome not in outcomes:
                fault = diagnose(call, memory, outcomes[0], outcome)
                return Failure(Program(trace.program.memory, calls[: index + 1]), memory, fault, outcome)
            if outcomes[0].memory != outcomes[-1].memory:
                stores = outcome.memory != call.memory_met(memory)
                tally.choices[f"{row.family} where the difference overflows: {'stores' if stores else 'fails'}"] += 1
            memory = outcome.memory
        return None
