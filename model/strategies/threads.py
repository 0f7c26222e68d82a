"""Trials that are built round one operation, lock or exclusive pair, each so that one kind of fault would show.

Their shape is fixed, and they are built from an ordinary `Random`: a replay builds them too, and a run needs thousands,
which Hypothesis would draw eight times more slowly and could not shrink. histories.py has the strategy.
"""

from collections.abc import Sequence
from random import Random

from model.concurrency import histories
from model.concurrency.contention import COUNTER, Workload, workload_of
from model.concurrency.operations import EXPECTED, NOTHING, OPERAND, ExclusivePair, Lock, Operation, Peers
from model.concurrency.trials import MEMORY_SIZE, MOST_STEPS, Form, Result, Step, Trial
from model.isa.rows import Kind
from model.strategies.values import interesting, one_in

TRIES = 12
"""A step that does not suit its trial is drawn again, up to this often."""


def step_near(random: Random, operation: Operation, offset: int, trial: Trial) -> Step:
    """A step on the cell that holds this byte. A compare expects its value at the start, or after another step."""
    size = operation.size
    step = Step(operation, offset - offset % size)
    if OPERAND in operation.arguments:
        step = step._replace(operand=interesting(random, size) if one_in(random, 4) else random.getrandbits(8 * size))
    if EXPECTED in operation.arguments:
        later = [memory for other in trial.steps for memory in other.after(trial.memory)]
        memory = random.choice(later) if later and one_in(random, 3) else trial.memory
        step = step._replace(expected=step.read(memory))
    return step


def histories_of(random: Random, subject: Operation, partners: Sequence[Operation], peers: Peers) -> list[Trial]:
    """The histories that test one operation. Its other thread takes operations from `partners`."""
    trials = [lost_update_history(random, subject, partners, peers)]
    if subject.may_tear:
        trials.append(_tearing_history(random, subject, partners, peers))
    return trials


def lost_update_history(random: Random, subject: Operation, partners: Sequence[Operation], peers: Peers) -> Trial:
    """A short history in which it would show if the subject lost an update or overwrote its neighbour."""
    writers = [each for each in partners if each.fallback == subject.fallback and each.kind is not Kind.LOAD]
    writers = [each for each in writers if each.size == subject.size] or writers or [subject]
    for _ in range(TRIES):
        trial = Trial(Form.HISTORY, peers, random.randbytes(MEMORY_SIZE), ())
        first = step_near(random, subject, random.randrange(MEMORY_SIZE), trial)
        if EXPECTED in subject.arguments and subject.kind is not Kind.COMPARE_AND_SWAP:
            first = first._replace(expected=first.expected ^ 1)  # It acts unless the cell holds this.
        other = step_near(random, random.choice(writers), first.offset, trial)
        trial = trial._replace(threads=((first,), (other,)))
        if _would_show_a_lost_update(trial):
            break
    if subject.size >= 4:
        return trial
    neighbours = (step_near(random, random.choice(writers), first.offset ^ subject.size, trial) for _ in range(TRIES))
    neighbour = next((each for each in neighbours if trial.memory not in each.after(trial.memory)), other)
    # First steps overlap most often, and a store has no update to lose.
    others = (neighbour, other) if subject.kind is Kind.STORE else (other, neighbour)
    return trial._replace(threads=((first, step_near(random, subject, first.offset, trial)), others))


def _would_show_a_lost_update(trial: Trial) -> bool:
    """Whether it is forbidden that both steps read the start, and only the first one's write is left."""
    first, other = trial.steps
    mine, theirs = (max(step.effects(trial.memory), key=lambda each: each.output) for step in (first, other))
    if theirs.new == other.read(trial.memory):
        return False
    if first.operation.kind in (Kind.LOAD, Kind.STORE):
        return True
    lost = Result(first.write(trial.memory, mine.new), (mine.output, theirs.output))
    return mine.new != first.read(trial.memory) and bool(histories.forbidden(trial, [lost]))


def _tearing_history(random: Random, subject: Operation, partners: Sequence[Operation], peers: Peers) -> Trial:
    """One thread repeats the subject while the other keeps changing every byte. Only the other's compares hit."""
    alike = [each for each in partners if each.size == subject.size and each.fallback == subject.fallback]
    exchanges = [each for each in alike if workload_of(each) is Workload.EXCHANGE]
    stores = [each for each in alike if each.kind in (Kind.COMPARE_AND_SWAP, Kind.STORE)]
    partner, offset = random.choice(exchanges or stores or [subject]), random.randrange(0, MEMORY_SIZE, subject.size)
    memory = random.randbytes(MEMORY_SIZE)

    def step(operation: Operation) -> Step:
        return Step(operation, offset, **{name: random.getrandbits(8 * subject.size) for name in operation.arguments})

    mine, theirs = [step(subject) for _ in range(MOST_STEPS)], [step(partner) for _ in range(MOST_STEPS)]
    if partner.kind is Kind.COMPARE_AND_SWAP:
        found = [theirs[0].read(memory), *(each.operand for each in theirs)]
        theirs = [each._replace(expected=value) for each, value in zip(theirs, found, strict=False)]
    return Trial(Form.HISTORY, peers, memory, (tuple(mine), tuple(theirs)))


def against_itself(random: Random, operation: Operation, peers: Peers) -> list[Trial]:
    """Trials that hold no other operation, so that nothing else can be to blame. A load has none."""
    if operation.kind is Kind.LOAD:
        return []
    trials = histories_of(random, operation, [operation], peers)
    if 4 <= operation.size < 16:  # The history of a narrower one has a neighbour already.
        first, other = trials[0].steps
        neighbour = step_near(random, operation, other.offset ^ operation.size, trials[0])
        trials.append(trials[0]._replace(threads=((first,), (neighbour,))))
    if workload_of(operation) is not Workload.NONE:
        trials += contentions(random, operation, peers)
    return trials


def contentions(random: Random, operation: Operation, peers: Peers) -> list[Trial]:
    """Two threads repeat an operation on one cell and, if that is less than a word, on neighbouring cells."""
    size, memory = operation.size, random.randbytes(MEMORY_SIZE)
    first = second = Step(operation, random.randrange(0, MEMORY_SIZE, size))
    if OPERAND in operation.arguments:
        # Odd operands, so that no few lost additions sum to nothing. Distinct ones, so that a lost exchange shows.
        lowest = random.sample([byte for byte in range(1, 256, 2) if byte != memory[first.offset]], 2)
        first, second = (first._replace(operand=random.getrandbits(8 * size) & ~0xFF | byte) for byte in lowest)
    seconds = [second, second._replace(offset=second.offset ^ size)] if size < 4 else [second]
    return [Trial(Form.CONTENTION, peers, memory, ((first,), (each,))) for each in seconds]


def lock_contention(random: Random, lock: Lock, peers: Peers) -> Trial:
    """Two threads take and release one lock, which starts free."""
    offset = random.randrange(0, 16, lock.acquire.size)
    steps = tuple(Step(half, offset, 1 if OPERAND in half.arguments else 0) for half in (lock.acquire, lock.release))
    memory = steps[0].write(random.randbytes(COUNTER.start) + bytes(len(COUNTER)), 0)
    return Trial(Form.CONTENTION, peers, memory, (steps, steps))


def scripts(random: Random, pair: ExclusivePair, plain: Sequence[Operation]) -> dict[str, Trial]:
    """A script for each thing that can come between the halves of a pair, by name. The pair's loop then retries."""
    load, store, loop = pair
    size, memory = load.size, random.randbytes(MEMORY_SIZE)
    offset = random.randrange(0, MEMORY_SIZE, size)
    new = random.getrandbits(8 * size)
    own = (Step(load, offset), Step(store, offset, new), Step(loop, offset, new))

    def writes(operation: Operation, *flips: int) -> list[Step]:
        step = Step(operation, offset + random.randrange(0, size, operation.size))
        return [step._replace(operand=step.read(memory) ^ flip) for flip in flips]

    stores = [each for each in plain if each.kind is Kind.STORE and each.size <= size]
    whole, byte = stores[-1], stores[0]
    between = {
        (Peers.THREADS, "nothing"): [Step(NOTHING, offset)],
        (Peers.THREADS, "a store"): writes(whole, 1),
        (Peers.THREADS, "a store to one byte"): writes(byte, 1),
        (Peers.THREADS, "a same-value store"): writes(whole, 0),
        (Peers.THREADS, "A-B-A by stores"): writes(whole, 1, 0),
        (Peers.THREADS, "A-B-A by exclusive pairs"): writes(loop, 1, 0),
        (Peers.THREADS, "a store to the next cell"): [Step(byte, offset ^ size, 0)],
        (Peers.INTERRUPTS, "no interrupt"): [],
        (Peers.INTERRUPTS, "an empty handler"): [Step(NOTHING, offset)],
        (Peers.INTERRUPTS, "a handler's store"): writes(whole, 1),
        (Peers.INTERRUPTS, "a handler's pair"): writes(loop, 1),
        (Peers.INTERRUPTS, "a handler's same-value pair"): writes(loop, 0),
        (Peers.INTERRUPTS, "a handler's pair elsewhere"): [Step(loop, offset ^ 16, new)],
        (Peers.INTERRUPTS, "a handler's store and load-reserved"): [*writes(whole, 1), own[0]],
    }
    return {name: Trial(Form.SCRIPT, peers, memory, (own, tuple(steps))) for (peers, name), steps in between.items()}
