"""Trials: histories that Hypothesis draws, and trials that are built round one operation, lock or pair."""

from collections.abc import Iterator, Sequence
from random import Random
from typing import TYPE_CHECKING

from model.concurrency import histories
from model.concurrency.contention import GUARDED, Habit, habit_of
from model.concurrency.operations import EXPECTED, NOTHING, OPERAND, Company, Lock, Operation, Repertoire
from model.concurrency.trials import MEMORY_SIZE, MOST_STEPS, MOST_THREADS, Form, Result, Step, Trial
from model.isa.rows import Kind
from model.strategies.values import interesting

if TYPE_CHECKING:
    from hypothesis.strategies import SearchStrategy

ATTEMPTS = 12
Sketch = list[list[int]]
"""For each thread, a seed for each of its steps."""


def sketches() -> "SearchStrategy[Sketch]":
    from hypothesis import strategies as st  # A replay draws nothing, and should not wait for it.

    steps = st.lists(st.integers(0, 2**32 - 1), min_size=1, max_size=3)
    return st.lists(steps, min_size=2, max_size=MOST_THREADS)


def history(random: Random, sketch: Sketch, operations: Sequence[Operation], company: Company) -> Trial:
    """Operations of any width, crowded round one or two bytes so that they overlap or are neighbours."""
    trial = Trial(Form.HISTORY, company, random.randbytes(MEMORY_SIZE), ())
    spots = [random.randrange(MEMORY_SIZE) for _ in range(random.choice((1, 1, 2)))]
    for seeds in sketch:
        others, thread = trial.threads, tuple[Step, ...]()
        for seed in seeds:
            random = Random(seed ^ random.getrandbits(32))
            for _ in range(ATTEMPTS):
                operation = random.choice(operations)
                near = random.choice(spots) ^ random.choice((0, 0, 0, operation.size))
                step = _step(random, operation, near, trial)
                if not histories.flaw(longer := trial._replace(threads=(*others, (*thread, step)))):
                    trial, thread = longer, (*thread, step)
                    break
    return trial


def _step(random: Random, operation: Operation, near: int, trial: Trial) -> Step:
    """A compare expects what the cell holds at the start, or after some other step."""
    size = operation.size
    step = Step(operation, near - near % size)
    if OPERAND in operation.arguments:
        operand = interesting(random, size) if random.random() < 0.25 else random.getrandbits(8 * size)
        step = step._replace(operand=operand)
    if EXPECTED in operation.arguments:
        later = [memory for other in trial.steps for memory in other.after(trial.memory)]
        step = step._replace(expected=step.read(random.choice([trial.memory] * (1 + len(later)) + later)))
    return step


def duel(random: Random, focus: Operation, rivals: Sequence[Operation], company: Company) -> Trial:
    """A short history in which it would show if the focus lost an update, tore or hit its neighbour."""
    writers = [each for each in rivals if each.kind is not Kind.LOAD and each.realm == focus.realm]
    equals = [each for each in writers if each.size == focus.size] or writers or [focus]
    for _ in range(ATTEMPTS):
        trial = Trial(Form.HISTORY, company, random.randbytes(MEMORY_SIZE), ())
        first = _step(random, focus, random.randrange(MEMORY_SIZE), trial)
        if EXPECTED in focus.arguments and focus.kind is not Kind.COMPARE_AND_SWAP:
            first = first._replace(expected=first.expected ^ 1)  # It acts unless the cell holds this.
        rival = _step(random, random.choice(equals), first.offset, trial)
        trial = trial._replace(threads=((first,), (rival,)))
        if _would_show(trial):
            break
    if focus.size >= 4:
        return trial
    neighbours = (_step(random, random.choice(equals), first.offset ^ focus.size, trial) for _ in range(ATTEMPTS))
    neighbour = next((each for each in neighbours if trial.memory not in each.after(trial.memory)), rival)
    # First steps meet most often, and a store has no update to lose.
    others = (neighbour, rival) if focus.kind is Kind.STORE else (rival, neighbour)
    return trial._replace(threads=((first, _step(random, focus, first.offset, trial)), others))


def tearing(random: Random, focus: Operation, rivals: Sequence[Operation], company: Company) -> Trial:
    """The focus again and again, while a rival changes every byte again and again. Only the rival's compares hit."""
    equals = [each for each in rivals if (each.size, each.realm) == (focus.size, focus.realm)]
    exchanges = [each for each in equals if habit_of(each) is Habit.EXCHANGE]
    others = [each for each in equals if each.kind in (Kind.COMPARE_AND_SWAP, Kind.STORE)]
    rival, offset = random.choice(exchanges or others or [focus]), random.randrange(0, MEMORY_SIZE, focus.size)
    memory = random.randbytes(MEMORY_SIZE)

    def steps(operation: Operation) -> list[Step]:
        values = [{name: random.getrandbits(8 * focus.size) for name in operation.arguments} for _ in range(MOST_STEPS)]
        return [Step(operation, offset, **each) for each in values]

    mine, theirs = steps(focus), steps(rival)
    if rival.kind is Kind.COMPARE_AND_SWAP:
        found = [theirs[0].read(memory), *(step.operand for step in theirs)]
        theirs = [step._replace(expected=value) for step, value in zip(theirs, found, strict=False)]
    return Trial(Form.HISTORY, company, memory, (tuple(mine), tuple(theirs)))


def duels(random: Random, focus: Operation, rivals: Sequence[Operation], company: Company) -> list[Trial]:
    """The histories that stand behind one operation."""
    trials = [duel(random, focus, rivals, company)]
    if focus.may_tear:
        trials.append(tearing(random, focus, rivals, company))
    return trials


def mirrors(random: Random, operation: Operation, company: Company) -> list[Trial]:
    """Trials of an operation against itself, so that nothing else can be to blame. A load has none."""
    if operation.kind is Kind.LOAD:
        return []
    trials = duels(random, operation, [operation], company)
    if 4 <= operation.size < 16:  # A narrower one meets its neighbour in its duel.
        (first,), (rival,) = trials[0].threads
        beside = _step(random, operation, rival.offset ^ operation.size, trials[0])
        trials.append(trials[0]._replace(threads=((first,), (beside,))))
    if habit_of(operation) is not Habit.ONCE:
        trials += contentions(random, operation, company)
    return trials


def _would_show(trial: Trial) -> bool:
    """Whether it is forbidden that both steps read the start, and only the first one's write is left."""
    first, rival = trial.steps
    mine, theirs = (max(step.effects(trial.memory), key=lambda e: e.output) for step in (first, rival))
    if theirs.new == rival.read(trial.memory):
        return False
    if first.operation.kind in (Kind.LOAD, Kind.STORE):
        return True
    lost = Result(first.write(trial.memory, mine.new), (mine.output, theirs.output))
    return mine.new != first.read(trial.memory) and not histories.explains(trial, lost)


def contentions(random: Random, operation: Operation, company: Company) -> Iterator[Trial]:
    """Two threads on one cell; and, if it is less than a word, on neighbouring ones."""
    size, memory = operation.size, random.randbytes(MEMORY_SIZE)
    offset = random.randrange(0, MEMORY_SIZE, size)
    # Odd, so that no small number of lost turns adds up to nothing; and all different, as tokens must be.
    lowest = random.sample([byte for byte in range(1, 256, 2) if byte != memory[offset]], 2)
    operands = [random.getrandbits(8 * size) & ~0xFF | byte for byte in lowest]
    if OPERAND not in operation.arguments:
        operands = [0, 0]
    for apart in (0, size) if size < 4 else (0,):
        steps = (Step(operation, offset ^ apart * n, operand) for n, operand in enumerate(operands))
        yield Trial(Form.CONTENTION, company, memory, tuple((step,) for step in steps))


def scramble(random: Random, lock: Lock, company: Company) -> Trial:
    """Two threads after one lock, which starts free."""
    offset = random.randrange(0, 16, lock.acquire.size)
    steps = tuple(
        Step(each, offset, lock.operand * (OPERAND in each.arguments)) for each in (lock.acquire, lock.release)
    )
    memory = steps[0].write(random.randbytes(GUARDED.start) + bytes(len(GUARDED)), 0)
    return Trial(Form.CONTENTION, company, memory, (steps, steps))


def scripts(random: Random, load: Operation, store: Operation, repertoire: Repertoire) -> dict[str, Trial]:
    """Each kind of intrusion between the two halves of a pair, by name. The pair's own loop then retries."""
    size, memory = load.size, random.randbytes(MEMORY_SIZE)
    offset = random.randrange(0, MEMORY_SIZE, size)
    loop = next(each for each in repertoire.operations if each.name == f"{load.name}+{store.name}")
    new = random.getrandbits(8 * size)
    own = (Step(load, offset), Step(store, offset, new))

    def writes(operation: Operation, *flips: int) -> list[Step]:
        step = Step(operation, offset + random.randrange(0, size, operation.size))
        return [step._replace(operand=step.read(memory) ^ flip) for flip in flips]

    plain = [each for each in repertoire.plain if each.kind is Kind.STORE and each.size <= size]
    whole, byte = plain[-1], plain[0]
    intrusions = {
        (Company.THREADS, "nothing"): [Step(NOTHING, offset)],
        (Company.THREADS, "a store"): writes(whole, 1),
        (Company.THREADS, "a store to one byte"): writes(byte, 1),
        (Company.THREADS, "a same-value store"): writes(whole, 0),
        (Company.THREADS, "A-B-A by stores"): writes(whole, 1, 0),
        (Company.THREADS, "A-B-A by exclusive pairs"): writes(loop, 1, 0),
        (Company.THREADS, "a store to the next cell"): [Step(byte, offset ^ size, 0)],
        (Company.INTERRUPTS, "no interrupt"): [],
        (Company.INTERRUPTS, "an empty handler"): [Step(NOTHING, offset)],
        (Company.INTERRUPTS, "a handler's store"): writes(whole, 1),
        (Company.INTERRUPTS, "a handler's pair"): writes(loop, 1),
        (Company.INTERRUPTS, "a handler's same-value pair"): writes(loop, 0),
        (Company.INTERRUPTS, "a handler's pair elsewhere"): [Step(loop, offset ^ 16, new)],
        (Company.INTERRUPTS, "a handler's store and load-reserved"): [*writes(whole, 1), own[0]],
    }
    return {
        name: Trial(Form.SCRIPT, company, memory, ((*own, Step(loop, offset, new)), tuple(steps)))
        for (company, name), steps in intrusions.items()
    }
