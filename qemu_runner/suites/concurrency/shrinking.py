"""Shrinking a failure that does not show every time.

A simpler trial is taken only once it has itself been seen to fail, more than once and for the same cause.
One that stays quiet is merely passed over, so bad luck costs size and never truth.
"""

from collections.abc import Iterator
from typing import NamedTuple

from model.concurrency.judge import flaw
from model.concurrency.operations import Company
from model.concurrency.trials import MEMORY_SIZE, Form, Step, Trial
from qemu_runner.findings.deviations import cause_key
from qemu_runner.findings.finding import Finding
from qemu_runner.settings import Settings
from qemu_runner.suites.concurrency.bench import Bench, Run
from qemu_runner.suites.concurrency.builds import build
from qemu_runner.suites.concurrency.findings import cause_of, make_finding
from qemu_runner.suites.search import simplify

TRIES, FAILURES = 3, 2


class Parcel(NamedTuple):
    """A trial with names for its operations, so that it can cross between processes."""

    form: Form
    company: Company
    memory: bytes
    threads: list[list[tuple[str, int, int, int]]]


def parcel(trial: Trial) -> Parcel:
    return Parcel(*trial[:3], [[(step.operation.name, *step[1:]) for step in steps] for steps in trial.threads])


def shrink(settings: Settings, name: str, packed: Parcel, doubts: int, finding: Finding) -> Finding:
    """`doubts` counts the other suspects, of which shrinking must not make more."""
    built = build(settings, finding.cause.arch, name)
    operations, key = built.repertoire.by_name(), cause_key(finding.cause, settings.deviations)
    threads = tuple(tuple(Step(operations[name], *rest) for name, *rest in steps) for steps in packed.threads)
    failed: list[Run] = []

    def fails(trial: Trial) -> bool:
        run = bench.insist(trial, TRIES, FAILURES)
        if not run.verdict or run.verdict.times < FAILURES or len(run.verdict.violation.suspects) > doubts:
            return False
        same = cause_key(cause_of(built, trial, run.verdict.violation), settings.deviations) == key
        failed.extend([run] * same)
        return same

    with Bench(built) as bench:
        simplify(Trial(*packed[:3], threads), simpler, fails)
    return make_finding(built, failed[-1], finding.variants[0]) if failed else finding


def simpler(trial: Trial) -> list[Trial]:
    candidates = (*_shorter(trial), *_plainer(trial))
    return [each for each in dict.fromkeys(candidates) if each != trial and not flaw(each)]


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
