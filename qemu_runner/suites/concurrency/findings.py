"""A run that broke a rule, as a Finding: one column a thread, how often it recurred, and how to repeat it."""

import shlex
from collections.abc import Iterator, Sequence
from itertools import zip_longest
from pathlib import Path

from cross.concurrency.reproducer import reproducer
from cross.errors import BuildFailed
from model.concurrency.contention import Habit, habit, turns
from model.concurrency.judge import rule
from model.concurrency.operations import Company, Output
from model.concurrency.trials import Form, Result, Step, Trial, Violation
from model.isa.rows import Kind
from qemu_runner.findings.finding import STEM, Cause, Finding, Graph, mark_differences
from qemu_runner.suites.concurrency.bench import Run, emulator_for
from qemu_runner.suites.concurrency.builds import Build
from qemu_runner.suites.concurrency.cases import show_step, write_case

HEADINGS = {
    Form.HISTORY: "The threads start together.",
    Form.CONTENTION: "Each thread does this again and again.",
    Form.SCRIPT: "Handshakes force this order, from top to bottom.",
}


def cause_of(build: Build, trial: Trial, violation: Violation) -> Cause:
    fault, culprit, _, circumstances, _ = violation
    circumstances += (f"against {trial.company}", f"in {build.name}", f"{culprit.size}-byte cell")
    kind = f"{build.name.partition('/')[0]} {culprit.kind.value}"
    return Cause(build.arch, "concurrency", culprit.name, culprit.family, fault.value, circumstances, build.tools, kind)


def make_finding(build: Build, run: Run, variant: str) -> Finding:
    assert run.verdict
    trial, (violation, result, times) = run.trial, run.verdict
    title = f"{violation.culprit.name} {violation.fault}"
    columns = _columns(trial, result)
    detail = [
        f"{build.implementation}, on {build.machine.emulator}."
        if build.implementation
        else f"On {build.machine.emulator}.",
        HEADINGS[trial.form],
        "",
        *_side_by_side([[name, *column] for name, column in zip(_titles(trial), columns, strict=True)]),
        "",
        *_memory(trial, result),
        violation.explanation,
        *(f"Or the fault may lie with {each.name}." for each in violation.suspects),
        f"Seen in {times} of {run.observation.attempts} attempts.",
    ]
    prelude = build.implementation.prelude if build.implementation else ""
    source = reproducer(build.writer, prelude, trial, violation.fault, result, title)
    if "linux" in build.tools and build.implementation and build.implementation.needs:
        detail.append("The reproducer runs the tree's first alternative, since only `replay` patches in others.")
    return Finding(
        cause_of(build, trial, violation),
        (variant,),
        rule(build.arch, violation),
        "\n".join(detail),
        write_case(build, trial, title),
        {".c": source},
        (_build_command(build, source), emulator_for(build, trial.company).shell_line(f"./{STEM}")),
        _graph(trial, columns),
    )


def _titles(trial: Trial) -> list[str]:
    if trial.company is Company.INTERRUPTS:
        return ["thread", "signal handler"]
    noun = "process" if trial.company is Company.PROCESSES else "thread"
    return [f"{noun} {number}" for number in range(len(trial.threads))]


def _columns(trial: Trial, result: Result | None) -> list[list[str]]:
    outputs = iter(result.outputs if result and trial.form is not Form.CONTENTION else ())
    columns = [[show_step(step) + _shown(step, next(outputs, None)) for step in thread] for thread in trial.threads]
    if trial.form is Form.SCRIPT:
        (load, *rest), intruders = columns
        return [[load, *[""] * len(intruders), *rest], ["", *intruders]]
    if result and trial.form is Form.CONTENTION:
        for column, thread, count, (token, _) in zip(
            columns, trial.threads, turns(trial, result), result.outputs, strict=False
        ):
            keeps_token = habit(thread) not in (Habit.REPEAT, Habit.LOCK)
            column.append(f"{count} turns" + f", passing on what it gets; left with {token:#x}" * keeps_token)
    return columns


def _shown(step: Step, output: Output | None) -> str:
    if output is None or not step.operation.outputs:
        return ""
    if step.operation.kind is Kind.STORE_CONDITIONAL:
        return " fails" if output.result else " succeeds"
    return f" = {output.result:#x}" + f", leaves {output.written_back:#x}" * (step.operation.outputs > 1)


def _side_by_side(columns: list[list[str]]) -> Iterator[str]:
    widths = [max(map(len, column)) for column in columns]
    for row in zip_longest(*columns, fillvalue=""):
        yield " | ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip()


def _memory(trial: Trial, result: Result | None) -> Iterator[str]:
    """The words that matter."""
    end = result.memory if result else trial.memory
    matter = [at for at, byte in enumerate(end) if byte != trial.memory[at] or any(at in s.cell for s in trial.steps)]
    place = slice(min(matter) // 8 * 8, max(matter) // 8 * 8 + 8)
    label, before, after = f"mem+{place.start}", trial.memory[place].hex(" "), end[place].hex(" ")
    yield f"{label} before  {before}"
    if result:
        yield f"{label} after   {after}"
        yield f"{' ' * len(label)}         {mark_differences(before, after)}".rstrip()


def _graph(trial: Trial, columns: list[list[str]]) -> Graph:
    threads = tuple(tuple(filter(None, column)) for column in columns)
    edges = [("po", (n, row), (n, row + 1)) for n, steps in enumerate(trial.threads) for row in range(len(steps) - 1)]
    if trial.form is Form.SCRIPT and threads[1]:
        edges += [("then", (0, 0), (1, 0)), ("then", (1, len(threads[1]) - 1), (0, 1))]
    return Graph(threads, tuple(edges))


def _build_command(build: Build, source: str) -> str:
    """It names libraries and out-of-line code only if the source needs them."""
    toolchain, implementation = build.writer.toolchain, build.implementation
    flags = implementation.flags if implementation else ("-O2", "-fno-stack-protector")
    support: Sequence[Path] = ()
    if implementation:
        try:
            toolchain.build({"reproducer.c": source}, flags)
        except BuildFailed:
            support = implementation.support()
    words = [*toolchain.command, *flags, *toolchain.link_flags, f"{STEM}.c", *map(str, support), "-o", STEM]
    return shlex.join(words)
