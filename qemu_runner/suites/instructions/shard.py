"""A batch of programs: drawn, assembled together, checked, and shrunk if one fails."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, partial

from cross.errors import BuildFailed, CannotTest
from model.isa.hart import BeyondModel
from model.isa.program import Program
from model.isa.state import State
from model.strategies import idioms
from model.strategies.builder import ALIASINGS
from model.strategies.programs import Focus, Sketch, build, sketches
from model.strategies.states import Layout, StateMaker
from qemu_runner.emulator.machines import Machine
from qemu_runner.findings.deviations import Key, cause_key
from qemu_runner.findings.finding import Finding
from qemu_runner.rows import with_rows
from qemu_runner.settings import Settings
from qemu_runner.suites.base import Suspect, Suspects, Tally
from qemu_runner.suites.instructions.case import Case
from qemu_runner.suites.instructions.checker import Checker, Failure
from qemu_runner.suites.instructions.describe import cause_of, describe
from qemu_runner.suites.instructions.simpler import simpler_cases
from qemu_runner.suites.search import draw_examples, simplify

STATES = 80
HYPOTHESIS_ATTEMPTS = 24
"""Each costs a compiler run. `simplify` finishes the job more cheaply."""
FATAL_ATTEMPTS = 4
"""For a fault that ends the emulator or loops for ever, so that each attempt also costs a restart or a wait."""


@dataclass(frozen=True)
class InstructionShard:
    settings: Settings
    machine: Machine
    isa: str
    focuses: tuple[tuple[str, str], ...]
    """The variant and the idiom that each program starts with."""
    seed: int
    values_seed: int
    """Shared by the shards of a few rounds, since pools of values take time to fill."""
    favoured: tuple[str, ...] = ()
    """Keys of `Tally.coverage` to reach more often."""

    def run(self) -> Tally:
        suspects = Suspects()
        with Batch(self) as batch:
            for index, failure in batch.failures():
                suspects.note(batch.key(failure), [failure.variant.name], partial(self._suspect, batch, index, failure))
        batch.tally.coverage.update(batch.maker.coverage)
        batch.tally.suspects += suspects.values()
        return batch.tally

    def _suspect(self, batch: "Batch", index: int, failure: Failure) -> Suspect:
        return Suspect(describe(failure, batch), partial(self.shrink, index, batch.key(failure)))

    def shrink(self, index: int, key: Key) -> Finding:
        with Batch(self) as batch:
            return describe(batch.shrink(index, key), batch)


class Batch(Checker):
    """A shard, opened in the process that runs it."""

    def __init__(self, shard: InstructionShard) -> None:
        super().__init__(shard.settings, shard.machine, with_rows(shard.settings.rows)[shard.isa])
        runnable = {variant.name: variant for variant in self.isa.under_test if shard.machine.runs(variant)}
        chosen = tuple(variant for name, variant in runnable.items() if shard.settings.selects(name))
        self.seed = shard.seed
        self.palette = idioms.Palette(self.isa, chosen, tuple(runnable.values()))
        self.focuses = [Focus(runnable[name], getattr(idioms, idiom)) for name, idiom in shard.focuses]
        self.sketches = draw_examples(sketches(), shard.seed, len(self.focuses))
        self.maker = StateMaker(self.isa, shard.values_seed, shard.favoured)
        self.aliasing = next((way for way in ALIASINGS if f"aliasing: {way}" in shard.favoured), None)

    def program(self, index: int, sketch: Sketch) -> tuple[Program, Layout]:
        return build(sketch, self.focuses[index], self.palette, self.aliasing)

    def key(self, failure: Failure) -> Key:
        return cause_key(cause_of(failure, self), self.settings.deviations)

    def failures(self) -> Iterator[tuple[int, Failure]]:
        """Check every program. Each failure comes with its program's index."""
        drawn = [self.program(index, sketch) for index, sketch in enumerate(self.sketches)]
        codes = self.assembler.assemble([program for program, _ in drawn])
        for index, ((program, layout), code) in enumerate(zip(drawn, codes, strict=True)):
            states = self.maker.states(layout, self.sketches[index].focus, STATES)
            try:
                failures = self.check(program, code, states, self.focuses[index].variant)
            except BeyondModel as reason:
                self.tally.remarks.append(f"A {self.isa.name} program was not judged: {reason}.")
                continue
            self.tally.coverage.update(f"aliasing: {way}" for way in layout.aliasings if way in ALIASINGS)
            yield from ((index, failure) for failure in failures)

    def shrink(self, index: int, key: Key) -> Failure:
        """Hypothesis shrinks the program, then `simplify` goes on with it and its start state."""
        self.confirming = False
        assemble = cache(lambda program: self.assembler.assemble([program])[0])
        found: list[Failure] = []

        def fails(program: Program, states: list[State]) -> bool:
            if found and not found[0].observed.registers:
                self.forget_deaths()
            with suppress(BeyondModel, BuildFailed):
                for failure in self.check(program, assemble(program), states):
                    if self.key(failure) == key:
                        found.append(failure)
                        return True
            return False

        def sketch_fails(sketch: Sketch) -> bool:
            program, layout = self.program(index, sketch)
            return fails(program, self.maker.states(layout, sketch.focus, STATES))

        self.forget_deaths()
        if not sketch_fails(self.sketches[index]):
            raise CannotTest("the fault did not recur")
        self.paths = (found[0].threaded,)
        first = Case(found[-1].program, found[-1].start)
        simplify(first, simpler_cases, lambda c: c if fails(c.program, [c.start]) else None)
        return found[-1]
