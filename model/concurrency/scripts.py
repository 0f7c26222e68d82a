"""What may come between a load-reserved and its store-conditional without making it fail."""

from model.concurrency.operations import Company, Output
from model.concurrency.trials import Fault, Result, Step, Trial, Violation
from model.isa.program import Program
from model.isa.rows import Kind

SAME_VALUE = "the cell held the value last reserved"
"""A circumstance. It is all that an emulator sees if it takes a store-conditional for a compare-and-swap."""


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
    """Of the store-conditional. Any other status than zero is a failure."""
    return result.outputs[1] == Output(0)


def judge(trial: Trial, result: Result) -> Violation | None:
    (load, store, *later), intruders = trial.threads
    own = result.outputs[: len(later) + 2]
    memory, reserved, fault = trial.memory, (load.offset, load.read(trial.memory)), None
    order = [(load, own[0]), *zip(intruders, result.outputs[len(own) :], strict=True)]
    for step, output in [*order, (store, own[1]), *zip(later, own[2:], strict=True)]:
        if step is store:
            if succeeded(result) and fault:
                same = reserved == (store.offset, store.read(memory))
                return Violation(fault, store.operation, "It must fail.", (SAME_VALUE,) * same)
            memory = store.write(memory, store.operand) if succeeded(result) else memory
            continue
        if not (after := step.after(memory, output)):
            return Violation(Fault.UNEXPLAINED, step.operation, f"{step.operation.name} saw another value.")
        if step is not load and fault is not Fault.SURVIVED_PAIR:
            fault = _ends_reservation(trial.company, step, load, memory) or fault
        if trial.company is Company.INTERRUPTS and step.operation.kind is Kind.LOAD_RESERVED:
            reserved = (step.offset, step.read(memory))
        memory = after[0]
    if memory != result.memory:
        return Violation(Fault.UNEXPLAINED, store.operation, "The steps, in this order, leave other bytes.")
    return None


def _ends_reservation(company: Company, step: Step, load: Step, memory: bytes) -> Fault | None:
    """The fault that it would be if the store-conditional still succeeded after this step."""
    code, kind = step.operation.code, step.operation.kind
    if company is Company.INTERRUPTS:
        kinds = [each.variant.kind for each in code.instructions] if isinstance(code, Program) else []
        return Fault.SURVIVED_PAIR if Kind.STORE_CONDITIONAL in kinds else Fault.SURVIVED_INTERRUPT
    hits = kind is Kind.COMPARE_AND_SWAP and step.read(memory) == step.expected
    return Fault.SURVIVED_STORE if step.overlaps(load) and (hits or kind in (Kind.STORE, Kind.UPDATE)) else None
