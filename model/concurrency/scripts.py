"""What may come between a load-reserved and its store-conditional without making it fail."""

from model.concurrency.operations import Output, Peers
from model.concurrency.trials import RaceFault, RaceViolation, Result, Step, Trial
from model.isa.rows import Kind

STORE_CONDITIONAL = 1
"""This is its index in `Trial.steps`."""
SAME_VALUE = "the cell held the value last reserved"
"""A circumstance. It is all that an emulator sees if it takes a store-conditional for a compare-and-swap."""
AS_COMPARE_AND_SWAP = "it did exactly what a compare-and-swap with the reserved value does"
"""What is observed if the success is all that is wrong: every value returned and every byte left fits it."""


def flaw(trial: Trial) -> str | None:
    """Why this is not a script."""
    own = trial.threads[0]
    kinds = [step.operation.kind for step in own[:2]]
    if len(trial.threads) != 2 or kinds != [Kind.LOAD_RESERVED, Kind.STORE_CONDITIONAL]:
        return "it needs two threads, of which the first starts with a load-reserved and a store-conditional"
    if own[0].cell != own[1].cell:
        return "the load-reserved and the store-conditional must have the same cell"
    for operation in (step.operation for step in (*own[2:], *trial.threads[1])):
        if not operation.stands_alone and operation.kind is not Kind.LOAD_RESERVED:
            return f"{operation.name} is only half of a lock or of an exclusive pair"
    return None


def succeeded(result: Result) -> bool:
    """Whether the store-conditional succeeded. Any other status than zero is a failure."""
    return result.outputs[STORE_CONDITIONAL] == Output(0)


def in_order(trial: Trial) -> list[int]:
    """Indices into `Trial.steps`, as the handshakes order them."""
    own = len(trial.threads[0])
    return [0, *range(own, len(trial.steps)), *range(1, own)]


def play(trial: Trial, status: int) -> Result:
    """The result if the store-conditional gives this status. No other instruction has a choice of result."""
    steps, memory = trial.steps, trial.memory
    outputs = [Output(status)] * len(steps)
    for index in in_order(trial):
        step = steps[index]
        if index != STORE_CONDITIONAL:
            new, outputs[index] = min(step.effects(memory))
            memory = step.write(memory, new)
        elif status == 0:
            memory = step.write(memory, step.operand)
    return Result(memory, tuple(outputs))


def judge(trial: Trial, result: Result) -> RaceViolation | None:
    store = trial.steps[STORE_CONDITIONAL]
    fault, same = _must_fail(trial) if succeeded(result) else (None, False)
    stray = _first_stray_step(trial, result)
    if fault:
        circumstances = (SAME_VALUE,) if same else ()
        violation = RaceViolation(fault, store.operation, "The store-conditional must fail.", circumstances)
        if stray:
            return violation._replace(explanation=f"{violation.explanation} Nor do the other values fit its success.")
        return violation._replace(observed=(AS_COMPARE_AND_SWAP,) if same else ())
    if stray:
        return RaceViolation(RaceFault.UNEXPLAINED, stray.operation, "The steps, in this order, give other values.")
    return None


def _first_stray_step(trial: Trial, result: Result) -> Step | None:
    """The first step whose output does not fit the status of the store-conditional.

    If only the final memory does not fit, it is the store-conditional itself.
    """
    right = play(trial, 0 if succeeded(result) else 1)
    for index in in_order(trial):
        if index != STORE_CONDITIONAL and result.outputs[index] != right.outputs[index]:
            return trial.steps[index]
    return None if result.memory == right.memory else trial.steps[STORE_CONDITIONAL]


def _must_fail(trial: Trial) -> tuple[RaceFault | None, bool]:
    """The fault that a success would be, and whether the cell then holds the value that was last reserved."""
    load, memory, fault = trial.steps[0], trial.memory, None
    reserved = (load.offset, load.read(memory))
    for step in trial.threads[1]:
        if fault is not RaceFault.SURVIVED_PAIR:
            fault = _ends_reservation(trial.peers, step, load, memory) or fault
        if trial.peers is Peers.INTERRUPTS and step.operation.kind is Kind.LOAD_RESERVED:
            reserved = (step.offset, step.read(memory))
        memory = step.after(memory)[0]
    return fault, reserved == (load.offset, load.read(memory))


def _ends_reservation(peers: Peers, step: Step, load: Step, memory: bytes) -> RaceFault | None:
    """The fault that it would be if the store-conditional still succeeded after this step."""
    kind = step.operation.kind
    if peers is Peers.INTERRUPTS:
        kinds = [variant.kind for variant in step.operation.atomics]
        return RaceFault.SURVIVED_PAIR if Kind.STORE_CONDITIONAL in kinds else RaceFault.SURVIVED_INTERRUPT
    hits = kind is Kind.COMPARE_AND_SWAP and step.read(memory) == step.expected
    return RaceFault.SURVIVED_STORE if step.overlaps(load) and (hits or kind in (Kind.STORE, Kind.UPDATE)) else None
