"""A batch of programs: drawn, assembled together, checked, and shrunk if one fails."""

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
from qemu_runner.emulator.processor import PATIENCE_MS
from qemu_runner.findings.deviations import Key, cause_key
from qemu_runner.findings.finding import Finding
from qemu_runner.rows import with_rows
from qemu_runner.settings import Settings
from qemu_runner.suites.base import Suspect, Tally
from qemu_runner.suites.instructions.case import Case
from qemu_runner.suites.instructions.checker import Checker, Failure
from qemu_runner.suites.instructions.describe import cause_of, describe
from qemu_runner.suites.instructions.simpler import simpler_cases
from qemu_runner.suites.search import draw_examples, shrink_example, simplify

STATES = 64


@dataclass(frozen=True)
class InstructionShard:
    settings: Settings
    machine: Machine
    isa: str
    focuses: tuple[tuple[str, str], ...]
    """The variant and the idiom that each program starts with."""
    seed: int
    favoured: tuple[str, ...] = ()
    """Keys of `Tally.coverage` to reach more often."""

    def run(self) -> Tally:
        drawer = Drawer(self)
        drawn = [drawer.program(index, sketch) for index, sketch in enumerate(drawer.sketches)]
        suspects: dict[Key, Suspect] = {}
        with drawer.checker() as checker:
            codes = checker.assembler.assemble([program for program, _ in drawn])
            for index, ((program, layout), code) in enumerate(zip(drawn, codes, strict=True)):
                states = drawer.maker.states(layout, drawer.sketches[index].focus, STATES)
                try:
                    failures = checker.check(program, code, states, drawer.focuses[index].variant)
                except BeyondModel as reason:
                    checker.tally.remarks.append(f"A {self.isa} program was not judged: {reason}.")
                    continue
                checker.tally.coverage.update(
                    f"aliasing: {way}" for way in layout.aliasings if way in ALIASINGS
                )
                for failure in failures:
                    key = drawer.key(failure, checker)
                    if key not in suspects:
                        suspects[key] = Suspect(describe(failure, checker), partial(self.shrink, index, key))
                    suspects[key] = suspects[key].also_in(failure.variant.name)
        checker.tally.coverage.update(drawer.maker.coverage)
        checker.tally.suspects += suspects.values()
        return checker.tally

    def shrink(self, index: int, key: Key) -> Finding:
        drawer = Drawer(self)
        with drawer.checker() as checker:
            checker.patience_ms = PATIENCE_MS
            assemble = cache(lambda program: checker.assembler.assemble([program])[0])
            found: list[Failure] = []

            def fails(program: Program, states: list[State]) -> bool:
                checker.forget_deaths()
                with suppress(BeyondModel, BuildFailed):
                    for failure in checker.check(program, assemble(program), states):
                        if drawer.key(failure, checker) == key:
                            found.append(failure)
                            return True
                return False

            def sketch_fails(sketch: Sketch) -> bool:
                program, layout = drawer.program(index, sketch)
                return fails(program, drawer.maker.states(layout, sketch.focus, STATES))

            if not sketch_fails(drawer.sketches[index]):
                raise CannotTest("the fault did not recur")
            shrink_example(sketches(), self.seed, len(self.focuses), drawer.sketches[index], sketch_fails)
            simplify(
                Case(found[-1].program, found[-1].start),
                simpler_cases,
                lambda case: fails(case.program, [case.start]),
            )
            return describe(found[-1], checker)


class Drawer:
    """What a shard's names stand for, in this process."""

    def __init__(self, shard: InstructionShard) -> None:
        self.shard, self.isa = shard, with_rows(shard.settings.rows)[shard.isa]
        runnable = {variant.name: variant for variant in self.isa.under_test if shard.machine.runs(variant)}
        chosen = tuple(variant for name, variant in runnable.items() if shard.settings.selects(name))
        self.palette = idioms.Palette(self.isa, chosen, tuple(runnable.values()))
        self.focuses = [Focus(runnable[name], getattr(idioms, idiom)) for name, idiom in shard.focuses]
        self.sketches = draw_examples(sketches(), shard.seed, len(self.focuses))
        self.maker = StateMaker(self.isa, shard.seed, shard.favoured)
        self.aliasing = next((way for way in ALIASINGS if f"aliasing: {way}" in shard.favoured), None)

    def program(self, index: int, sketch: Sketch) -> tuple[Program, Layout]:
        return build(sketch, self.focuses[index], self.palette, self.aliasing)

    def checker(self) -> Checker:
        return Checker(self.shard.settings, self.shard.machine, self.isa)

    def key(self, failure: Failure, checker: Checker) -> Key:
        return cause_key(cause_of(failure, checker), self.shard.settings.deviations)
