"""Runs one program on its start states, and holds each outcome against the model."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass

from cross.instructions.planted import assembler_with
from model.isa.diagnosis import culprit
from model.isa.encoding import Code
from model.isa.hart import BeyondModel, Hart
from model.isa.outcomes import Execution, execute, explain
from model.isa.program import Program
from model.isa.rows import Isa, Variant
from model.isa.state import ENDLESS, Outcome, State
from qemu_runner.emulator.machines import Machine
from qemu_runner.emulator.processor import HUNG, PATIENCE_MS, Processor
from qemu_runner.settings import Settings
from qemu_runner.suites.base import Tally
from qemu_runner.suites.checker import BaseChecker
from qemu_runner.suites.instructions.blame import UNSTEADY, Failure, blame

MOST_BLAMED = 4
"""Failing states of one program that end alike and are looked into. More would only repeat the same faults."""
CONFIRMING_PATIENCE_MS = 250
PATHS = ("before a second thread", "after a second thread")

Situation = tuple[str, frozenset[str], bool]
"""A family of instructions, the circumstances in which one of them runs, and whether that is in a loop."""
_hangs: dict[Machine, set[Situation]] = defaultdict(set)
"""Each hang costs seconds, so a process remembers them from one shard to the next."""


@dataclass(slots=True)
class StateRun:
    """One start state on its way through both paths."""

    start: State
    execution: Execution
    """The likeliest one, until the emulator turns out to take another."""
    passes: int = 0
    not_passed: Outcome | None = None
    """An outcome that the other path need not report again."""


class Checker(BaseChecker):
    def __init__(self, settings: Settings, machine: Machine, isa: Isa) -> None:
        toolchain = settings.toolchain(isa.arch)
        self.settings, self.machine, self.isa = settings, machine, isa
        self.assembler = assembler_with(settings.plant, toolchain, isa)
        self.guests = self.processors = [Processor(machine.emulator, toolchain, threaded) for threaded in (False, True)]
        self.paths: Sequence[bool] = (False, True)
        """Whether a second thread has existed, for each run of a program."""
        self.confirming = True
        """Whether a failure must show a second time, and an endless loop must outlast a longer wait."""
        self.tally = Tally()
        self._seen_endless = False
        self._last_choices: tuple[int, ...] = ()
        self._deadly: dict[Situation, set[Variant]] = {situation: set(isa.variants) for situation in _hangs[machine]}

    def check(
        self, program: Program, code: Code, states: Sequence[State], focus: Variant | None = None
    ) -> list[Failure]:
        """Run on both of QEMU's atomic paths. Raises BeyondModel if the model cannot judge."""
        runs = [StateRun(state, execute(program, Hart(self.isa, state, self.machine.traits))) for state in states]
        failures: list[Failure] = []
        for processor in (self.processors[threaded] for threaded in self.paths):
            wrong: dict[object, list[tuple[State, Outcome]]] = defaultdict(list)
            waiting = self._survivable(program, runs, focus)
            while waiting:
                outcomes = processor.run(self.isa, code, [run.start for run in waiting])
                for run, observed in zip(waiting, outcomes, strict=False):
                    if observed == run.execution.outcome:
                        run.passes += 1
                    elif observed != run.not_passed:
                        alike = wrong[_ending(run.execution.outcome), _ending(observed)]
                        if len(alike) == MOST_BLAMED:
                            run.not_passed = observed  # It would not be looked into, so it is not worth a search.
                        elif self._explain(program, run, observed):
                            run.passes += 1
                        elif observed.registers:
                            run.not_passed = observed
                            alike.append((run.start, observed))
                        else:
                            failures += self._blame_death(processor, program, code, run, observed)
                # One endless loop is slow enough, and the other states would probably repeat it.
                waiting = [] if outcomes[-1] == ENDLESS else self._survivable(program, waiting[len(outcomes) :], focus)
            if sample := dict(each for alike in wrong.values() for each in alike):
                failures += self._blame(processor, program, code, sample)
            self.tally.coverage[f"path: {PATHS[processor.threaded]}"] += 1
        self._count(program, [run for run in runs if run.passes and run.execution.outcome])
        return failures

    def forget_deaths(self) -> None:
        self._deadly.clear()

    def _explain(self, program: Program, run: StateRun, observed: Outcome) -> bool:
        # An emulator tends to choose as it did for the last state.
        found: Execution | None = None
        if self._last_choices:
            with suppress(BeyondModel):
                found = execute(program, Hart(self.isa, run.start, self.machine.traits, self._last_choices, observed))
        if not found or found.outcome != observed:
            found = explain(program, run.start, self.machine.traits, observed)
        if found:
            run.execution, self._last_choices = found, found.hart.taken
        return found is not None

    def _count(self, program: Program, passed: Sequence[StateRun]) -> None:
        tally, harts = self.tally, [run.execution.hart for run in passed]
        reached = program.instructions[: max((hart.pc + 1 for hart in harts), default=0)]
        tally.programs += 1
        tally.operations += sum(run.passes * run.execution.hart.operations for run in passed)
        tally.checked.update(each.variant.name for each in reached if each.variant.feature)
        choices = {(freedom.name, freedom.options[option]) for hart in harts for _, freedom, option in hart.choices}
        tally.choices.update(map(": ".join, choices))

    def _blame(
        self, processor: Processor, program: Program, code: Code, first_seen: dict[State, Outcome]
    ) -> Iterator[Failure]:
        patience = CONFIRMING_PATIENCE_MS if self.confirming and not self._seen_endless else PATIENCE_MS
        for failure in blame(processor, self.machine.traits, program, code, first_seen, patience, self.confirming):
            if failure.diagnosis.summary == UNSTEADY and failure.observed in (ENDLESS, HUNG):
                self.tally.remarks.append(f"{self.machine.emulator} stalled once, but not when asked again.")
            else:
                yield failure

    def _blame_death(
        self, processor: Processor, program: Program, code: Code, run: StateRun, observed: Outcome
    ) -> Iterator[Failure]:
        for failure in self._blame(processor, program, code, {run.start: observed}):
            if not failure.observed.registers:
                situation = _situation(program, run.execution.hart, culprit(failure.program))
                self._seen_endless |= failure.observed == ENDLESS
                self._deadly.setdefault(situation, set()).add(failure.variant)
                if failure.observed == HUNG:
                    self._deadly[situation].update(self.isa.variants)
                    _hangs[self.machine].add(situation)
                    family = (each for each in self.isa.under_test if each.family == failure.variant.family)
                    reason = f"most start states were left out after {failure.variant.mnemonic} hung the emulator."
                    self.tally.unjudged |= {each.name: reason for each in family}
            yield failure

    def _survivable(self, program: Program, waiting: list[StateRun], focus: Variant | None) -> list[StateRun]:
        """Leave out states that would end the emulator in a way already reported: a restart is slow.

        The variant in focus always gets its own try.
        """
        families = {family for family, _, _ in self._deadly}
        risky = [(i, each.variant) for i, each in enumerate(program.instructions) if each.variant.family in families]

        def deadly(hart: Hart) -> bool:
            victims = ((v, self._deadly.get(_situation(program, hart, i))) for i, v in risky if i <= hart.pc)
            return any(known and (variant is not focus or variant in known) for variant, known in victims)

        return [each for each in waiting if not deadly(each.execution.hart)] if risky else waiting


def _situation(program: Program, hart: Hart, index: int) -> Situation:
    notes = frozenset(note for at, note in hart.notes if at == index)
    return program.instructions[index].variant.family, notes, program.settled_at(index) > index


def _ending(outcome: Outcome | None) -> tuple[str, int] | None:
    return (outcome.trap.signal, outcome.trap.instruction) if outcome and outcome.trap else None
