"""Shrinking a failure that does not show every time.

A simpler trial is taken only once it has itself been seen to fail, more than once and for the same cause.
One that stays quiet is merely passed over, so bad luck costs size and never truth.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from model.concurrency.contention import Habit, habit
from model.concurrency.judge import flaw
from model.concurrency.operations import Company
from model.concurrency.trials import MEMORY_SIZE, Form, Step, Trial
from qemu_runner.findings.deviations import cause_key
from qemu_runner.findings.finding import Finding
from qemu_runner.settings import Settings
from qemu_runner.suites.concurrency.bench import Bench, Run
from qemu_runner.suites.concurrency.builds import build
from qemu_runner.suites.concurrency.case import overlaps_wanted, write_case
from qemu_runner.suites.concurrency.causes import cause_of
from qemu_runner.suites.concurrency.findings import make_finding
from qemu_runner.suites.search import simplify

FAILURES, FAILURES_OF_THE_ORIGINAL = 3, 5
SECONDS_A_CANDIDATE, SECONDS_FOR_THE_ORIGINAL = 0.5, 3.0
FEWEST_OVERLAPS, CHANCES = 1000, 10
"""A candidate gets this many times the overlaps in which the original failed once."""


class Parcel(NamedTuple):
    """A trial with names for its operations, so that it can cross between processes."""

    form: Form
    company: Company
    memory: bytes
    threads: list[list[tuple[str, int, int, int]]]


def parcel(trial: Trial) -> Parcel:
    return Parcel(*trial[:3], [[(step.operation.name, *step[1:]) for step in steps] for steps in trial.threads])


def shrink(settings: Settings, name: str, packed: Parcel, finding: Finding) -> Finding:
    built = build(settings, finding.cause.arch, name)
    operations, key = built.repertoire.by_name(), cause_key(finding.cause, settings.deviations)
    threads = tuple(tuple(Step(operations[name], *rest) for name, *rest in steps) for steps in packed.threads)
    original, culprit = Trial(*packed[:3], threads), operations.get(finding.cause.subject)
    failed: list[Run] = []

    def has_the_cause(run: Run) -> bool:
        if not run.verdict or run.died or (culprit and culprit not in run.trial.operations):
            return False
        accused = run.accusing(culprit)
        if same := cause_key(cause_of(built, accused), settings.deviations) == key:
            failed.append(accused)
        return same

    def fails(trial: Trial) -> bool:
        run = bench.insist(trial, overlaps, SECONDS_A_CANDIDATE, FAILURES)
        return bool(run.verdict and run.verdict.times >= FAILURES) and has_the_cause(run)

    with Bench(built) as bench:
        # How often the original fails tells how long to try the others, and how long a replay must.
        first = bench.insist(original, overlaps_wanted(original), SECONDS_FOR_THE_ORIGINAL, FAILURES_OF_THE_ORIGINAL)
        if not has_the_cause(first):
            case = write_case(built, original, finding.case.partition("\n")[0].strip("# "), first.rarity)
            return replace(finding, case=case)
        overlaps = max(FEWEST_OVERLAPS, CHANCES * first.rarity)
        simplify(original, simpler, lambda each: each if fails(each) else None)
    return make_finding(built, failed[-1]).also_in(finding.variants)


def simpler(trial: Trial) -> list[Trial]:
    candidates = (*_shorter(trial), *_plainer(trial))
    return [each for each in dict.fromkeys(candidates) if each != trial and not flaw(each) and not _blurs(each)]


def _blurs(trial: Trial) -> bool:
    """Whether two of the values that exchanges pass round are equal, so that the loss of one might not show."""
    if trial.form is not Form.CONTENTION or habit(trial.threads[0]) in (Habit.REPEAT, Habit.LOCK):
        return False
    tokens = [step.operand for step in trial.steps]
    return len({trial.steps[0].read(trial.memory), *tokens}) <= len(tokens)


def _with_thread(trial: Trial, number: int, *steps: tuple[Step, ...]) -> Trial:
    return trial._replace(threads=(*trial.threads[:number], *steps, *trial.threads[number + 1 :]))


def _shorter(trial: Trial) -> Iterator[Trial]:
    for number, steps in enumerate(trial.threads):
        if len(trial.threads) > 2:
            yield _with_thread(trial, number)
        for place in range(len(steps)):
            yield _with_thread(trial, number, steps[:place] + steps[place + 1 :])


def _plainer(trial: Trial) -> Iterator[Trial]:
    memory, steps = trial.memory, trial.steps
    widest = max(step.operation.size for step in steps)
    shift = min(step.offset for step in steps) // max(widest, 4) * max(widest, 4)
    moved = tuple(tuple(step._replace(offset=step.offset - shift) for step in each) for each in trial.threads)
    yield trial._replace(memory=memory[shift:] + bytes(shift), threads=moved)
    yield trial._replace(memory=bytes(b * any(at in s.cell for s in steps) for at, b in enumerate(memory)))

    def rebased(step: Step) -> Step:
        """What equalled the cell still does."""
        values = {name: getattr(step, name) ^ step.read(memory) for name in step.operation.arguments}
        return step._replace(**values)

    yield trial._replace(memory=bytes(MEMORY_SIZE), threads=tuple(tuple(map(rebased, each)) for each in trial.threads))
    for number, thread in enumerate(trial.threads):
        for place, step in enumerate(thread):
            for small in (value for value in (1, 2, 4) if value < step.operand):
                changed = (*thread[:place], step._replace(operand=small), *thread[place + 1 :])
                yield _with_thread(trial, number, changed)
