"""The litmus test that shows whether a thread orders one access before another.

The thread under test runs traces, each on an object of its own. An observer, which is as strongly ordered
as can be, comes after the second access and then before the first. If that can happen, the order is not kept.
These are the shapes known as MP, SB, LB and their kin.
"""

from dataclasses import dataclass, field
from functools import cache
from typing import NamedTuple

from model.isa.hart import BeyondModel
from model.memory.armv8 import ARMV8
from model.memory.events import Path
from model.memory.execution import Execution
from model.memory.litmus.judge import executions
from model.memory.litmus.parse import parse_litmus
from model.memory.litmus.test import AARCH32, AARCH64, RISCV, Dialect, Litmus
from model.memory.litmus.writing import SPELLINGS, Column, Form, Step, Target, Trace, litmus_text
from model.memory.rvwmo import RVWMO

DIALECTS = {"riscv64": RISCV, "riscv32": RISCV, "aarch64": AARCH64, "arm": AARCH32}
LOAD, STORE = (Step(Form.LOAD),), (Step(Form.STORE),)
OWN, OTHER = 1, 2
"""The value that the thread under test writes, and the one that is neither that nor 0."""


class End(NamedTuple):
    """One of the two accesses."""

    part: int
    writes: bool


class Shape(NamedTuple):
    dialect: Dialect
    parts: tuple[Trace, Trace, Trace]
    first: End
    second: End
    """With both ends in one part, its read and its write, the question is whether an update can be lost."""


class Witness(NamedTuple):
    text: str
    test: Litmus
    execution: Execution


def touches(trace: Trace, writes: bool) -> bool:
    return any(step.target is Target.OBJECT and (step.form.writes if writes else step.form.reads) for step in trace)


def takes_lock(trace: Trace) -> bool:
    return any(step.target is Target.LOCK for step in trace)


@cache
def witness(shape: Shape) -> Witness | None:
    """An execution in which the order is not kept, if the model permits one."""
    text = write(shape)
    test = parse_litmus(text)

    def as_claimed(thread: int, path: Path) -> bool:
        own = (each for each in test.claim.parts if not each.place.variable and each.place.thread == thread)
        return all(path.registers[each.place.number] == each.value for each in own)

    for execution, state in executions(test, RVWMO if shape.dialect is RISCV else ARMV8, as_claimed):
        if test.claim.holds(state):
            return Witness(text, test, execution)
    return None


def write(shape: Shape) -> str:
    names = ("x", "a", "y")
    subject, observer = (_Thread(Column(shape.dialect, number)) for number in (0, 1))
    (first, first_writes), (second, second_writes) = shape.first, shape.second
    # The deciding read of a part always sees 0, so the object starts as 0 unless the observer writes that.
    memory = {} if first_writes or first == second else {names[first]: OTHER}
    for part, (name, trace) in enumerate(zip(names, shape.parts, strict=True)):
        overwritten = part == second and (first == second or not second_writes)
        subject.run(trace, name, is_last_writer=not overwritten)

    def observe(part: int, *accesses: tuple[Trace, int]) -> None:
        observer.observe(names[part], takes_lock(shape.parts[part]), accesses)

    if first == second:
        observe(first, (LOAD, 0), (STORE, OTHER))
    else:
        observe(second, (LOAD, OWN) if second_writes else (STORE, OTHER))
        observer.fence()
        observe(first, (LOAD, 0) if first_writes else (STORE, 0))
    titles = {(True, True): "MP", (False, False): "MP", (True, False): "SB", (False, True): "LB"}
    title = "lost-update" if first == second else titles[first_writes, second_writes]
    return litmus_text(title, [subject.column, observer.column], memory, subject.claims + observer.claims)


@dataclass
class _Thread:
    column: Column
    claims: list[str] = field(default_factory=list)

    def run(self, trace: Trace, name: str, is_last_writer: bool) -> None:
        """Claims that each store succeeds, and that the read before it, or else the last read, sees 0."""
        last_reads: dict[Target, list[str]] = {}
        held = False
        for step in trace:
            unlocks = step.target is Target.LOCK and step.form.writes and held
            held ^= step.target is Target.LOCK and step.form.writes
            if unlocks and step.form in (Form.UPDATE, Form.HIT):
                step = step._replace(form=Form.SWAP)
            result = self.column.add(step, name + step.target, 0 if unlocks else OWN)
            if step.form.reads:
                last_reads[step.target] = [f"{result}=0"] * (not step.no_return)
            if step.form.writes and step.target is not Target.ELSEWHERE and not unlocks:
                self.claims += last_reads.pop(step.target, [])
            if step.form is Form.STORE_CONDITIONAL:
                self.claims.append(f"{result}=0")
        if held:
            raise BeyondModel("it updates a shared word that is neither its object nor a lock")
        if not touches(trace, writes=True):
            self.claims += last_reads.get(Target.OBJECT, [])
        elif is_last_writer:
            self.claims.append(f"{name}={OWN}")

    def observe(self, name: str, locked: bool, accesses: tuple[tuple[Trace, int], ...]) -> None:
        """Makes accesses that write or see the given values, under the object's lock if it has one."""
        if locked:
            self.claims.append(self.column.add(Step(Form.SWAP), name + Target.LOCK) + "=0")
            self.fence()
        for (step,), value in accesses:
            result = self.column.add(step, name, value)
            self.claims += [f"{result}={value}"] * step.form.reads
        if locked:
            self.fence()
            self.column.add(Step(Form.STORE), name + Target.LOCK, 0)

    def fence(self) -> None:
        self.column.add(Step(Form.FENCE, fence=SPELLINGS[self.column.dialect.header].full_fence))
