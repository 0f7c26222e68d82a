"""What long contention must conserve: a sum, a set of tokens, or the count of entries into a lock."""

from collections import Counter
from collections.abc import Callable, Sequence
from enum import IntEnum
from functools import cache

from model.bits import mask
from model.concurrency.operations import Company, Effect, Operation, Output
from model.concurrency.trials import Fault, Result, Step, Trial, Violation, touched_elsewhere
from model.isa.rows import Kind

GUARDED = range(28, 32)
"""A plain counter, which a thread increments while it holds a lock."""


class Habit(IntEnum):
    """How a thread goes from one turn to the next."""

    ONCE = 0
    REPEAT = 1
    """It does the same again."""
    EXCHANGE = 2
    """It holds a token, which it swaps for the one in the cell."""
    COMPARE_OLD = 3
    """The same by a compare-and-swap that returns the old value."""
    COMPARE_FLAG = 4
    """The same by one that returns whether it succeeded."""
    LOCK = 5


@cache
def habit_of(operation: Operation) -> Habit:
    """Read off the operation's effects, so a new row needs no entry here. ONCE if it conserves nothing."""
    ones, operand, expected = mask(operation.size), 0x35, 0x53
    if not operation.stands_alone:
        return Habit.ONCE
    if operation.kind is Kind.COMPARE_AND_SWAP:
        outputs = {output.result for _, output in operation.effects(expected, operand, expected)}
        return Habit.COMPARE_OLD if expected in outputs else Habit.COMPARE_FLAG
    if operation.kind is not Kind.UPDATE:
        return Habit.ONCE
    # Where a condition or a signed comparison would turn.
    olds = (0, ones, ones >> 1, (ones >> 1) + 1, 1, operand, expected)

    def always(holds: Callable[[int, Effect], bool]) -> bool:
        return all(holds(old, effect) for old in olds for effect in operation.effects(old, operand, expected))

    if always(lambda old, effect: effect == (operand, Output(old))):
        return Habit.EXCHANGE
    gain = increment(Step(operation, 0, operand, expected))
    return Habit.REPEAT if gain and always(lambda old, effect: effect.new == old + gain & ones) else Habit.ONCE


def habit(thread: Sequence[Step]) -> Habit:
    return Habit.LOCK if len(thread) == 2 else habit_of(thread[0].operation)


def flaw(trial: Trial) -> str | None:
    """Why this contention would conserve nothing."""
    first = trial.threads[0]
    if any(len(thread) != len(first) or len(thread) > 2 for thread in trial.threads):
        return "each thread needs one step, or each the two steps of a lock"
    if habit(first) is Habit.LOCK:
        if trial.company is Company.INTERRUPTS:
            return "a handler would wait for ever for a lock that it interrupted"
        same = all(thread == first for thread in trial.threads) and first[0].cell == first[1].cell
        taken = first[0].after(trial.memory, Output())
        free = any(trial.memory in first[1].after(memory) for memory in taken if memory != trial.memory)
        apart = first[0].cell.stop <= GUARDED.start
        return None if same and free and apart else "all threads must take and release one free lock, below mem+28"
    for step in trial.steps:
        if habit_of(step.operation) is Habit.ONCE:
            return f"{step.operation.name} neither adds nor exchanges"
        rivals = [other for other in trial.steps if other.overlaps(step)]
        if any((other.operation, other.offset) != (step.operation, step.offset) for other in rivals):
            return "threads that share bytes must use the same operation on the same cell"
    return None


def judge(trial: Trial, result: Result) -> Violation | None:
    first = trial.steps[0]
    locks = habit(trial.threads[0]) is Habit.LOCK
    if changed := touched_elsewhere(trial, result, GUARDED if locks else ()):
        at = changed[0]
        bytes_there = f"mem+{at} = {trial.memory[at]:#04x}", f"mem+{at} = {result.memory[at]:#04x}"
        story = "A byte changed that no thread was to touch."
        return Violation(Fault.NEIGHBOURS, first.operation, story, contrast=bytes_there)
    if locks:
        return _exclusion(trial, result)
    for step in trial.steps:
        sharers = [(s, out) for s, out in zip(trial.steps, result.outputs, strict=True) if s.overlaps(step)]
        if habit_of(step.operation) is Habit.REPEAT:
            law, story = _sum, "The additions must add up."
        else:
            law, story = _tokens, "Exchanges only pass values round, so none may vanish."
        if contrast := law(step.read(trial.memory), step.read(result.memory), sharers):
            fault = Fault.LOST_UPDATE if sharers[1:] else Fault.NEIGHBOURS
            return Violation(fault, step.operation, story, contrast=contrast)
    return None


def turns(trial: Trial, result: Result) -> list[int]:
    """Of each thread."""
    return [output.written_back for output in result.outputs[:: len(trial.threads[0])]]


def increment(step: Step) -> int:
    """What a step of the habit REPEAT adds."""
    return next(iter(step.operation.effects(0, step.operand, step.expected))).new


def _sum(start: int, end: int, sharers: list[tuple[Step, Output]]) -> tuple[str, str] | None:
    first = sharers[0][0]
    total = start + sum(increment(step) * turns for step, (_, turns) in sharers)
    total &= mask(first.operation.size)
    return None if end == total else (f"mem+{first.offset} = {total:#x}", f"mem+{first.offset} = {end:#x}")


def _tokens(start: int, end: int, sharers: list[tuple[Step, Output]]) -> tuple[str, str] | None:
    before = Counter([start, *(step.operand for step, _ in sharers)])
    after = Counter([end, *(token for _, (token, _) in sharers)])
    if before == after:
        return None
    right, seen = (", ".join(map(hex, sorted(tokens.elements()))) for tokens in (before, after))
    return f"held at the end: {right}", f"held at the end: {seen}"


def _exclusion(trial: Trial, result: Result) -> Violation | None:
    acquire, entries = trial.steps[0], sum(turns(trial, result))
    start, end = (int.from_bytes(memory[GUARDED.start :], "little") for memory in (trial.memory, result.memory))
    if (counted := end - start & mask(4)) != entries:
        rises = f"the counter rose by {entries}", f"the counter rose by {counted}"
        return Violation(Fault.ADMITTED_TWO, acquire.operation, "Each holder adds one to the counter.", contrast=rises)
    free, left = (f"mem+{acquire.offset} = {acquire.read(memory):#x}" for memory in (trial.memory, result.memory))
    if left != free:
        story = "Every thread had released the lock."
        return Violation(Fault.LEFT_LOCKED, acquire.operation, story, contrast=(free, left))
    return None
