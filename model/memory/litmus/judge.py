"""The final states that a memory model permits a litmus test."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cache, partial

from model.isa.hart import BeyondModel
from model.isa.program import Instruction, Program
from model.memory.candidates import all_paths, candidates
from model.memory.events import Path
from model.memory.execution import Execution, Model
from model.memory.litmus.test import FIRST_VARIABLE, Litmus, Place, State, value_in
from model.memory.recorder import Thread

MOST_VISITS = 3
"""A loop is taken twice at most, as herd7 does by default."""


@dataclass
class Verdict:
    states: Counter[State] = field(default_factory=Counter)
    """With the number of executions that end in each."""
    satisfying: int = 0
    others: int = 0
    loops: bool = False
    """Some executions were cut in a loop, so states may be missing."""

    @property
    def observation(self) -> str:
        return "Never" if not self.satisfying else "Sometimes" if self.others else "Always"


def judge(test: Litmus, model: Model | None = None) -> Verdict:
    """Raises BeyondModel if the test is too large, or does what the model cannot follow."""
    verdict, shown = Verdict(), test.shown
    for execution, state in executions(test, model or test.dialect.model):
        if any(path.cut for path in execution.paths):
            verdict.loops = True
        elif test.filter.holds(state):
            verdict.states[tuple((place, state[place]) for place in shown)] += 1
            holds = test.claim.holds(state)
            verdict.satisfying += holds
            verdict.others += not holds
    return verdict


def executions(
    test: Litmus, model: Model, wanted: Callable[[int, Path], bool] = lambda thread, path: True
) -> Iterator[tuple[Execution, dict[Place, int]]]:
    """The permitted executions in which each thread takes a wanted path, and their final states."""
    isa, start = test.dialect.isa, test.memory()
    threads = [
        Thread(isa, partial(_fetch, program), 0, len(program), test.registers(n), MOST_VISITS)
        for n, program in enumerate(test.programs)
    ]
    initial = cache(partial(value_in, start))
    found = [[path for path in own if wanted(n, path)] for n, own in enumerate(all_paths(threads, initial))]
    places = {*test.shown, *test.filter.places}
    for execution in candidates(found, initial):
        if model.permits(execution):
            for number, path in enumerate(execution.paths):
                if path.stuck:
                    raise BeyondModel(f"P{number} cannot be followed: {path.stuck}")
            registers, memory = [path.registers for path in execution.paths], _final_memory(execution, start)
            yield execution, {place: _value(test, place, registers, memory) for place in places}


def _fetch(program: Program, pc: int) -> tuple[Instruction, int]:
    return program.instructions[pc], pc + 1


def _final_memory(execution: Execution, start: bytes) -> bytearray:
    memory = bytearray(start)
    for (address, size), writes in execution.writes.items():
        if writes:
            at = address - FIRST_VARIABLE
            memory[at : at + size] = execution.events[writes[-1]].value.to_bytes(size, "little")
    return memory


def _value(test: Litmus, place: Place, registers: list[tuple[int, ...]], memory: bytearray) -> int:
    raw = value_in(memory, test.cell_of(place)) if place.variable else registers[place.thread][place.number]
    return test.type_of(place).cut(raw)
