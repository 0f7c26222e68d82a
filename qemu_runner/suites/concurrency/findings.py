"""A run that broke a rule, as a Finding: what was seen, its case, and a program that shows it again."""

from cross.concurrency.reproducer import reproducer
from model.concurrency.judge import rule
from model.concurrency.trials import Fault, Form, Trial
from qemu_runner.findings.finding import STEM, Finding, Graph, Symptom
from qemu_runner.suites.concurrency.bench import Run, emulator_for
from qemu_runner.suites.concurrency.builds import Build
from qemu_runner.suites.concurrency.case import write_case
from qemu_runner.suites.concurrency.causes import UNPROVEN_SUBJECT, cause_of
from qemu_runner.suites.concurrency.detail import detail
from qemu_runner.suites.concurrency.listing import title

SYMPTOMS = {Fault.DEADLOCK: Symptom.HANGS, Fault.CRASH: Symptom.CRASHES}


def make_finding(build: Build, run: Run) -> Finding:
    """It has no variants yet."""
    assert run.verdict
    trial, (violation, result, _) = run.trial, run.verdict
    cause = cause_of(build, run)
    headline = f"{UNPROVEN_SUBJECT if violation.suspects else title(violation.culprit)} {violation.fault}"
    titles = {operation: title(operation) for operation in trial.operations}
    source, alone = reproducer(build.writer, build.implementation, trial, violation.fault, result, headline, titles)
    return Finding(
        cause,
        (),
        rule(build.arch, violation),
        detail(build, run),
        write_case(build, trial, headline, run.rarity),
        {".c": source},
        (*alone.commands(STEM), emulator_for(build, trial.company).shell_line(f"./{STEM}")),
        _graph(trial),
        SYMPTOMS.get(violation.fault, Symptom.EXITS_1),
        alone.variables,
    )


def _graph(trial: Trial) -> Graph:
    threads = tuple(tuple(f"{title(step.operation)} mem+{step.offset}" for step in each) for each in trial.threads)
    edges = [("po", (n, row), (n, row + 1)) for n, steps in enumerate(trial.threads) for row in range(len(steps) - 1)]
    if trial.form is Form.SCRIPT and threads[1]:
        edges += [("then", (0, 0), (1, 0)), ("then", (1, len(threads[1]) - 1), (0, 1))]
    return Graph(threads, tuple(edges))
