"""What long contention must conserve: a sum, the values that are exchanged, or the count of entries into a lock."""

from collections import Counter
from collections.abc import Callable, Sequence
from enum import IntEnum
from functools import cache

from model.bits import mask
from model.concurrency.operations import Operation, Output, Peers, Transition
from model.concurrency.trials import Form, RaceFault, RaceViolation, Result, Step, Trial, touched_elsewhere
from model.isa.rows import Kind

COUNTER = range(28, 32)
"""A plain counter, which a thread increments while it holds a lock."""


class Workload(IntEnum):
    """What a thread does in each iteration. The numbers are those of cross/concurrency/trials.h."""

    NONE = 0
    ADD = 1
    """It adds the same amount again."""
    EXCHANGE = 2
    """It holds a value, which it swaps for the one in the cell."""
    CMPXCHG = 3
    """It exchanges by a compare-and-swap that returns the old value."""
    TRY_CMPXCHG = 4
    """It exchanges by a compare-and-swap that returns whether it succeeded."""
    LOCK = 5


@cache
def workload_of(operation: Operation) -> Workload:
    """It is read off the operation's effects, so a new row needs no entry here. NONE conserves nothing."""
    ones, operand, expected = mask(operation.size), 0x35, 0x53
    if not operation.stands_alone:
        return Workload.NONE
    if operation.kind is Kind.COMPARE_AND_SWAP:
        outputs = {output.result for _, output in operation.effects(expected, operand, expected)}
        return Workload.CMPXCHG if expected in outputs else Workload.TRY_CMPXCHG
    if operation.kind is not Kind.UPDATE:
        return Workload.NONE
    # At these values a condition or a signed comparison would change its answer.
    olds = (0, ones, ones >> 1, (ones >> 1) + 1, 1, operand, expected)

    def always(holds: Callable[[int, Transition], bool]) -> bool:
        return all(holds(old, effect) for old in olds for effect in operation.effects(old, operand, expected))

    if always(lambda old, effect: effect == (operand, Output(old))):
        return Workload.EXCHANGE
    gain = increment(Step(operation, 0, operand, expected))
    return Workload.ADD if gain and always(lambda old, effect: effect.new == old + gain & ones) else Workload.NONE


def workload(thread: Sequence[Step]) -> Workload:
    return Workload.LOCK if len(thread) == 2 else workload_of(thread[0].operation)


def takes_a_lock(trial: Trial) -> bool:
    return trial.form is Form.CONTENTION and workload(trial.threads[0]) is Workload.LOCK


def flaw(trial: Trial) -> str | None:
    """Why this contention would conserve nothing."""
    first = trial.threads[0]
    if any(len(thread) != len(first) or len(thread) > 2 for thread in trial.threads):
        return "each thread needs one step, or each the two steps of a lock"
    if workload(first) is Workload.LOCK:
        if trial.peers is Peers.INTERRUPTS:
            return "a handler would wait for ever for a lock that it interrupted"
        same = all(thread == first for thread in trial.threads) and first[0].cell == first[1].cell
        taken = first[0].after(trial.memory, Output())
        free = any(trial.memory in first[1].after(memory) for memory in taken if memory != trial.memory)
        apart = first[0].cell.stop <= COUNTER.start
        return None if same and free and apart else "all threads must take and release one free lock, below mem+28"
    for step in trial.steps:
        if workload_of(step.operation) is Workload.NONE:
            return f"{step.operation.name} neither adds nor exchanges"
        sharers = [other for other in trial.steps if other.overlaps(step)]
        if any((other.operation, other.offset) != (step.operation, step.offset) for other in sharers):
            return "threads that share bytes must use the same operation on the same cell"
    return None


def judge(trial: Trial, result: Result) -> RaceViolation | None:
    first = trial.steps[0]
    locks = takes_a_lock(trial)
    if changed := touched_elsewhere(trial, result, COUNTER if locks else ()):
        at = changed[0]
        bytes_there = f"mem+{at} = {trial.memory[at]:#04x}", f"mem+{at} = {result.memory[at]:#04x}"
        explanation = "A byte changed that no thread was to touch."
        return RaceViolation(RaceFault.NEIGHBOURS, first.operation, explanation, contrast=bytes_there)
    if locks:
        return _exclusion(trial, result)
    for step in trial.steps:
        sharers = [(s, out) for s, out in zip(trial.steps, result.outputs, strict=True) if s.overlaps(step)]
        if workload_of(step.operation) is Workload.ADD:
            law, explanation = _sum, "The additions must add up."
        else:
            law, explanation = _exchanged_values, "Exchanges only pass values round, so none may vanish."
        if contrast := law(step.read(trial.memory), step.read(result.memory), sharers):
            fault = RaceFault.LOST_UPDATE if sharers[1:] else RaceFault.NEIGHBOURS
            return RaceViolation(fault, step.operation, explanation, contrast=contrast)
    return None


def iterations(trial: Trial, result: Result) -> list[int]:
    """How many iterations each thread made."""
    return [output.written_back for output in result.outputs[:: len(trial.threads[0])]]


def increment(step: Step) -> int:
    """What a step of the workload ADD adds."""
    return next(iter(step.operation.effects(0, step.operand, step.expected))).new


def _sum(start: int, end: int, sharers: list[tuple[Step, Output]]) -> tuple[str, str] | None:
    first = sharers[0][0]
    total = start + sum(increment(step) * iterations for step, (_, iterations) in sharers)
    total &= mask(first.operation.size)
    return None if end == total else (f"mem+{first.offset} = {total:#x}", f"mem+{first.offset} = {end:#x}")


def _exchanged_values(start: int, end: int, sharers: list[tuple[Step, Output]]) -> tuple[str, str] | None:
    before = Counter([start, *(step.operand for step, _ in sharers)])
    after = Counter([end, *(output.result for _, output in sharers)])
    if before == after:
        return None
    right, seen = (", ".join(map(hex, sorted(held.elements()))) for held in (before, after))
    return f"held at the end: {right}", f"held at the end: {seen}"


def _exclusion(trial: Trial, result: Result) -> RaceViolation | None:
    acquire, entries = trial.steps[0], sum(iterations(trial, result))
    start, end = (int.from_bytes(memory[COUNTER.start :], "little") for memory in (trial.memory, result.memory))
    if (counted := end - start & mask(4)) != entries:
        rises = f"the counter rose by {entries}", f"the counter rose by {counted}"
        explanation = "Each holder adds one to the counter."
        return RaceViolation(RaceFault.ADMITTED_TWO, acquire.operation, explanation, contrast=rises)
    free, left = (f"mem+{acquire.offset} = {acquire.read(memory):#x}" for memory in (trial.memory, result.memory))
    if left != free:
        explanation = "Every thread had released the lock."
        return RaceViolation(RaceFault.LEFT_LOCKED, acquire.operation, explanation, contrast=(free, left))
    return None
