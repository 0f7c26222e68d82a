"""A trial is what the threads are told to do. A result is what came of one attempt at it."""

from collections.abc import Collection, Iterator
from enum import StrEnum
from typing import NamedTuple

from model.concurrency.operations import OPERAND, Company, Effect, Operation, Output

MEMORY_SIZE = 32
MOST_THREADS = 4
MOST_STEPS = 4


class Form(StrEnum):
    HISTORY = "history"
    """The threads start together and take each step once."""
    CONTENTION = "contention"
    """Each thread repeats its step, or takes and releases its lock, for as long as the trial lasts."""
    SCRIPT = "script"
    """All of thread 1 comes between the load-reserved and the store-conditional of thread 0."""


class Step(NamedTuple):
    operation: Operation
    offset: int
    operand: int = 0
    expected: int = 0

    @property
    def cell(self) -> range:
        return range(self.offset, self.offset + self.operation.size)

    @property
    def arguments(self) -> list[int]:
        return [self.operand if name == OPERAND else self.expected for name in self.operation.arguments]

    def overlaps(self, other: "Step") -> bool:
        return self.offset in other.cell or other.offset in self.cell

    def read(self, memory: bytes) -> int:
        return int.from_bytes(memory[self.offset : self.offset + self.operation.size], "little")

    def write(self, memory: bytes, value: int) -> bytes:
        size = self.operation.size
        return memory[: self.offset] + value.to_bytes(size, "little") + memory[self.offset + size :]

    def effects(self, memory: bytes) -> Collection[Effect]:
        return self.operation.effects(self.read(memory), self.operand, self.expected)

    def after(self, memory: bytes, output: Output | None = None) -> list[bytes]:
        """What it may leave behind; only while giving this output, if there is one."""
        return [self.write(memory, new) for new, given in self.effects(memory) if output in (given, None)]


class Trial(NamedTuple):
    form: Form
    company: Company
    memory: bytes
    threads: tuple[tuple[Step, ...], ...]

    @property
    def steps(self) -> list[Step]:
        """Thread by thread."""
        return [step for thread in self.threads for step in thread]

    @property
    def operations(self) -> list[Operation]:
        """Each once."""
        return list(dict.fromkeys(step.operation for step in self.steps))

    def in_program_order(self) -> Iterator[tuple[int, int]]:
        """Indices into `steps`: each pair of an earlier and a later step of one thread."""
        owners = [number for number, thread in enumerate(self.threads) for _ in thread]
        for later, owner in enumerate(owners):
            yield from ((earlier, later) for earlier in range(later) if owners[earlier] == owner)


class Result(NamedTuple):
    memory: bytes
    outputs: tuple[Output, ...]
    """For each of `Trial.steps`. After contention: a thread's last operand, and the number of its turns."""


class Fault(StrEnum):
    LOST_UPDATE = "lost an update"
    NEIGHBOURS = "overwrote a neighbour"
    TORN = "was torn"
    TORN_MISS = "returned a torn value when its compare missed"
    UNEXPLAINED = "gave a result that no order explains"
    ADMITTED_TWO = "admitted two at once"
    LEFT_LOCKED = "did not leave its lock free"
    SURVIVED_STORE = "succeeded after another thread's store"
    SURVIVED_PAIR = "succeeded after a handler's own exclusive pair"
    SURVIVED_INTERRUPT = "succeeded after an interrupt"
    DEADLOCK = "never finished"
    CRASH = "crashed"


class Violation(NamedTuple):
    fault: Fault
    culprit: Operation
    explanation: str = ""
    circumstances: tuple[str, ...] = ()
    suspects: tuple[Operation, ...] = ()
    """All that could be to blame instead of the culprit."""
    observed: tuple[str, ...] = ()
    """Set only if the whole result is exactly what one well-understood fault gives."""
    contrast: tuple[str, str] | None = None
    """After contention: what is permitted and what was observed, in words."""


def touched_elsewhere(trial: Trial, result: Result, also: Collection[int] = ()) -> list[int]:
    """The bytes that changed and are in no step's cell."""
    cells = {byte for step in trial.steps for byte in step.cell}.union(also)
    return [at for at in range(MEMORY_SIZE) if at not in cells and result.memory[at] != trial.memory[at]]
