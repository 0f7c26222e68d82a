"""The verdict on a result of any form of trial, and the rule behind it."""

from collections import Counter
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

from model.concurrency import contention, histories, scripts
from model.concurrency.operations import Company, Operation
from model.concurrency.trials import Fault, Form, Result, Trial, Violation
from model.isa.freedoms import ARM, RISCV, RISCV_PRIVILEGED

VOTERS = 5
JUDGES = {Form.CONTENTION: contention.judge, Form.SCRIPT: scripts.judge}
FLAWS = {Form.HISTORY: histories.flaw, Form.CONTENTION: contention.flaw, Form.SCRIPT: scripts.flaw}

RISCV_RULES = {
    Fault.SURVIVED_STORE: (
        "An SC must fail if a store from another hart to the reservation set came between it and its LR, "
        f"whatever the value ({RISCV}, Zalrsc)."
    ),
    Fault.SURVIVED_PAIR: (
        f"The architecture promises that an SC fails if another SC came between it and its LR ({RISCV}, Zalrsc)."
    ),
    Fault.SURVIVED_INTERRUPT: (
        "Only Linux promises this: it ends the reservation with a dummy SC on every return from a trap "
        f"(arch/riscv/kernel/entry.S). The architecture lets xRET keep it ({RISCV_PRIVILEGED}, "
        "Trap-Return Instructions)."
    ),
}
ARM_RULES = {
    Fault.SURVIVED_STORE: (
        "A store by another PE to the marked address clears the global monitor, whatever the value, and the "
        f"store-exclusive then fails ({ARM}, pseudocode MemSingle[], ClearExclusiveByAddress and "
        "ExclusiveMonitorsPass)."
    ),
    Fault.SURVIVED_PAIR: (
        "The architecture promises that a store-exclusive clears the local monitor, so the next one fails "
        f"({ARM}, pseudocode ExclusiveMonitorsPass)."
    ),
    Fault.SURVIVED_INTERRUPT: (
        f"The architecture promises this from Armv8 on: an exception return clears the local monitor ({ARM}, "
        "pseudocode ExceptionReturn). On older CPUs Linux clears it (arch/arm/kernel/entry-header.S)."
    ),
}
LOCK_RULE = "A lock has one holder at a time, and is free once its holder has released it."
COMMON_RULES = {
    Fault.ADMITTED_TWO: LOCK_RULE,
    Fault.LEFT_LOCKED: LOCK_RULE,
    Fault.DEADLOCK: "Some thread must get on: a constrained retry loop ends, and a free lock can be taken.",
    Fault.CRASH: "An aligned access to writable memory does not trap.",
}


class Verdict(NamedTuple):
    violation: Violation
    result: Result | None
    """One that shows it; None if the trial did not end."""
    times: int
    """How many attempts ended in a forbidden result."""


def judge(trial: Trial, results: Counter[Result], accused: Operation | None = None) -> Verdict | None:
    """The commonest forbidden results take a vote. In a history only `accused` is blamed, if it is given."""
    commonest = [result for result, _ in results.most_common()]
    if trial.form is Form.HISTORY:
        forbidden = [result for result in commonest if not histories.explains(trial, result)]
    else:
        forbidden = [result for result in commonest if JUDGES[trial.form](trial, result)]
    if not forbidden:
        return None

    def charged() -> Iterator[tuple[Violation, Result]]:
        for result in forbidden:
            if trial.form is Form.HISTORY:
                yield histories.blame(trial, result, [accused] if accused else trial.operations), result
            elif violation := JUDGES[trial.form](trial, result):
                yield violation, result

    # A well-understood fault may be excused, so it must not outvote another that is rarer.
    others = (charge for charge in charged() if not charge[0].observed)
    charges = list(islice(others, VOTERS)) or [next(charged())]
    votes = Counter(violation[:2] for violation, _ in charges)
    violation, result = max(charges, key=lambda charge: votes[charge[0][:2]])
    return Verdict(violation, result, sum(results[each] for each in forbidden))


def flaw(trial: Trial) -> str | None:
    """Why the trial cannot be judged, if it cannot."""
    if trial.company is Company.INTERRUPTS and len(trial.threads) != 2:
        return "interrupts need two threads, of which the second is the handler"
    if not all(trial.threads[: 1 if trial.form is Form.SCRIPT else None]):
        return "a thread has no step"
    for operation in (step.operation for step in trial.steps):
        if trial.company not in operation.companies:
            return f"{operation.name} need not be atomic against {trial.company}"
    return FLAWS[trial.form](trial)


def rule(arch: str, violation: Violation) -> str:
    rules = COMMON_RULES | (RISCV_RULES if arch.startswith("riscv") else ARM_RULES)
    atomicity = "An atomic operation is one indivisible step, and changes only its own bytes"
    source = violation.culprit.source
    return rules.get(violation.fault, f"{atomicity} ({source})." if source else f"{atomicity}.")
