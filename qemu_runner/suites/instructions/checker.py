"""Runs one program on its start states, and blames each forbidden outcome on an instruction."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Self

from cross.assembly import Code
from cross.instructions.planted import assembler_with
from model.isa.diagnosis import Diagnosis, culprit, diagnose
from model.isa.hart import BeyondModel, Hart
from model.isa.outcomes import Execution, execute, explain
from model.isa.program import Program
from model.isa.rows import Isa, Kind, Variant
from model.isa.state import ENDLESS, Outcome, State
from qemu_runner.emulator.machines import Machine
from qemu_runner.emulator.processor import HUNG, PATIENCE_MS, Processor
from qemu_runner.settings import Settings
from qemu_runner.suites.base import Tally

MOST_BLAMED = 4
"""Failing states of one program that end alike and are looked into. More would only repeat the same faults."""
CONFIRMING_PATIENCE_MS = 250
UNSTEADY = "ended a program that went wrong only once"
PATHS = ("before a second thread", "after a second thread")

Situation = tuple[str, frozenset[str], bool]
"""A family of instructions, the circumstances in which one of them runs, and whether that is in a loop."""
_hangs: dict[Machine, set[Situation]] = defaultdict(set)
"""Each hang costs seconds, so a process remembers them from one shard to the next."""


@dataclass(frozen=True)
class Failure:
    program: Program
    """Cut off after the instruction at fault."""
    start: State
    observed: Outcome
    diagnosis: Diagnosis
    threaded: bool
    last_words: str

    @property
    def variant(self) -> Variant:
        return self.program.instructions[culprit(self.program)].variant


@dataclass(slots=True)
class Trial:
    """One start state on its way through both paths."""

    start: State
    execution: Execution
    """The likeliest one, until the emulator turns out to take another."""
    passes: int = 0
    forbidden: Outcome | None = None


class Checker:
    def __init__(self, settings: Settings, machine: Machine, isa: Isa) -> None:
        toolchain = settings.toolchain(isa.arch)
        self.settings, self.machine, self.isa = settings, machine, isa
        self.assembler = assembler_with(settings.plant, toolchain, isa)
        self.processors = [Processor(machine.emulator, toolchain, threaded) for threaded in (False, True)]
        self.paths: Sequence[bool] = (False, True)
        """Whether a second thread has existed, for each run of a program."""
        self.confirming = True
        """Whether a failure must show a second time, and an endless loop must outlast a longer wait."""
        self.tally = Tally()
        self._seen_endless = False
        self._habit: tuple[int, ...] = ()
        self._deadly: dict[Situation, set[Variant]] = {situation: set(isa.variants) for situation in _hangs[machine]}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for processor in self.processors:
            processor.close()

    def check(
        self, program: Program, code: Code, states: Sequence[State], focus: Variant | None = None
    ) -> list[Failure]:
        """Run on both of QEMU's atomic paths. Raises BeyondModel if the model cannot judge."""
        trials = [Trial(state, execute(program, Hart(self.isa, state, self.machine.traits))) for state in states]
        failures: list[Failure] = []
        for processor in (self.processors[threaded] for threaded in self.paths):
            wrong: dict[object, list[tuple[State, Outcome]]] = defaultdict(list)
            waiting = self._survivable(program, trials, focus)
            while waiting:
                outcomes = processor.run(self.isa, code, [trial.start for trial in waiting])
                for trial, observed in zip(waiting, outcomes, strict=False):
                    if observed == trial.execution.outcome or self._explain(program, trial, observed):
                        trial.passes += 1
                    elif not observed.registers:
                        failures += self._blame_death(processor, program, code, trial, observed)
                    elif observed != trial.forbidden:
                        trial.forbidden = observed
                        wrong[_ending(trial.execution.outcome), _ending(observed)].append((trial.start, observed))
                # One endless loop is slow enough, and the other states would probably repeat it.
                waiting = [] if outcomes[-1] == ENDLESS else self._survivable(program, waiting[len(outcomes) :], focus)
            sample = dict(each for alike in wrong.values() for each in alike[:MOST_BLAMED])
            failures += self._blame(processor, program, code, sample)
            self.tally.coverage[f"path: {PATHS[processor.threaded]}"] += 1
        self._count(program, [trial for trial in trials if trial.passes and trial.execution.outcome])
        return failures

    def forget_deaths(self) -> None:
        self._deadly.clear()

    def _explain(self, program: Program, trial: Trial, observed: Outcome) -> bool:
        if observed == trial.forbidden:
            return False
        # An emulator tends to choose as it did for the last state.
        found: Execution | None = None
        if self._habit:
            with suppress(BeyondModel):
                found = execute(program, Hart(self.isa, trial.start, self.machine.traits, self._habit, observed))
        if not found or found.outcome != observed:
            found = explain(program, trial.start, self.machine.traits, observed)
        if found:
            trial.execution, self._habit = found, found.hart.taken
        return found is not None

    def _count(self, program: Program, passed: Sequence[Trial]) -> None:
        tally, harts = self.tally, [trial.execution.hart for trial in passed]
        reached = program.instructions[: max((hart.pc + 1 for hart in harts), default=0)]
        tally.programs += 1
        tally.operations += sum(trial.passes * trial.execution.hart.operations for trial in passed)
        tally.checked.update(each.variant.name for each in reached if each.variant.feature)
        choices = {(freedom.name, freedom.options[option]) for hart in harts for _, freedom, option in hart.choices}
        tally.choices.update(map(": ".join, choices))

    def _blame(
        self, processor: Processor, program: Program, code: Code, first_seen: dict[State, Outcome]
    ) -> Iterator[Failure]:
        """For each state, the shortest start of the program whose outcome is forbidden."""
        traits = self.machine.traits
        patience = CONFIRMING_PATIENCE_MS if self.confirming and not self._seen_endless else PATIENCE_MS
        before = {state: Outcome(state.registers, state.memory) for state in first_seen}
        history = {state: {0: outcome} for state, outcome in before.items()}

        def failure(program: Program, state: State, observed: Outcome, remark: str = "") -> Failure:
            diagnosis = diagnose(program, state, traits, observed, before.pop(state))
            if remark:
                diagnosis = diagnosis._replace(summary=remark)
            words = "" if observed.registers or observed == ENDLESS else processor.last_words
            return Failure(program, state, observed, diagnosis, processor.threaded, words)

        for prefix in program.prefixes() if before else ():
            waiting = list(before)
            while waiting:
                if len(prefix) == len(program) and not self.confirming:
                    outcomes = [first_seen[state] for state in waiting]
                else:
                    outcomes = processor.run(self.isa, code.prefix(len(prefix)), waiting, patience)
                for state, observed in zip(waiting, outcomes, strict=False):
                    history[state][len(prefix)] = observed
                    if explain(prefix, state, traits, observed):
                        before[state] = observed
                    elif hidden := self._hidden_failure(processor, program, code, state, history[state]):
                        del before[state]
                        yield hidden
                    else:
                        yield failure(prefix, state, observed)
                waiting = waiting[len(outcomes) :]
            if not before:
                return
        for state in list(before):
            if first_seen[state] in (ENDLESS, HUNG):
                self.tally.remarks.append(f"{self.machine.emulator} stalled once, but not when asked again.")
            else:
                yield failure(program, state, first_seen[state], UNSTEADY)

    def _hidden_failure(
        self, processor: Processor, program: Program, code: Code, start: State, history: dict[int, Outcome]
    ) -> Failure | None:
        """After an Arm store-exclusive, UNKNOWN data can cover a fault and move its blame to a later instruction.

        So the first instruction that also goes wrong by itself is blamed. `history` holds the outcome after each
        number of instructions.
        """
        traits, kinds = self.machine.traits, [each.variant.kind for each in program.instructions]
        if self.isa.arch.startswith("riscv") or Kind.STORE_CONDITIONAL not in kinds:
            return None
        for index in range(kinds.index(Kind.STORE_CONDITIONAL), len(program)):
            before, after = history.get(index), history.get(index + 1)
            if not before or not after or after.trap or kinds[index] in (Kind.STORE_CONDITIONAL, Kind.BRANCH):
                continue
            alone = Program(self.isa, (program.instructions[index],))
            state = start._replace(registers=before.registers, memory=before.memory)
            if not explain(alone, state, traits, after):
                data = code.data[code.offsets[index] : code.offsets[index + 1]]
                (observed,) = processor.run(self.isa, Code(data, (0, len(data))), [state])
                if observed.registers and not explain(alone, state, traits, observed):
                    diagnosis = diagnose(alone, state, traits, observed, before)
                    return Failure(alone, state, observed, diagnosis, processor.threaded, "")
        return None

    def _blame_death(
        self, processor: Processor, program: Program, code: Code, trial: Trial, observed: Outcome
    ) -> Iterator[Failure]:
        for failure in self._blame(processor, program, code, {trial.start: observed}):
            if not failure.observed.registers:
                situation = _situation(program, trial.execution.hart, culprit(failure.program))
                self._seen_endless |= failure.observed == ENDLESS
                self._deadly.setdefault(situation, set()).add(failure.variant)
                if failure.observed == HUNG:
                    self._deadly[situation].update(self.isa.variants)
                    _hangs[self.machine].add(situation)
                    kin = (each for each in self.isa.under_test if each.family == failure.variant.family)
                    reason = f"most start states were left out after {failure.variant.mnemonic} hung the emulator."
                    self.tally.unjudged |= {each.name: reason for each in kin}
            yield failure

    def _survivable(self, program: Program, waiting: list[Trial], focus: Variant | None) -> list[Trial]:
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
