"""How much the threads really ran side by side, in words and as coverage."""

from collections import Counter
from collections.abc import Iterable

from model.concurrency.operations import Company
from model.concurrency.trials import Form
from qemu_runner.suites.concurrency.bench import Run


def coverage(runs: Iterable[Run]) -> Counter[str]:
    counts: Counter[str] = Counter()
    for run in runs:
        trial = run.trial
        counts[f"trial: {trial.form} of {len(trial.threads)}, {trial.company}"] += run.conclusive
        counts[f"overlap: {trial.company}"] += run.observation.overlaps
    return +counts


def remark(subject: str, runs: Iterable[Run]) -> list[str]:
    """No line if none of the runs depends on overlap."""
    racing = [run for run in runs if run.trial.form is not Form.SCRIPT]
    if not racing:
        return []
    enough = f"enough in {sum(run.conclusive for run in racing):,} of {len(racing):,} trials"
    if racing[0].trial.company is Company.INTERRUPTS:
        return [f"{subject}: {sum(run.observation.overlaps for run in racing):,} interrupts landed, {enough}."]
    histories = [run.observation for run in racing if run.trial.form is Form.HISTORY]
    attempts, overlaps = sum(each.attempts for each in histories), sum(each.overlaps for each in histories)
    share = f", and in {overlaps / attempts:.0%} of {attempts:,} attempts at histories" if attempts else ""
    return [f"{subject}: threads overlapped {enough}{share}."]
