"""A failure in words and columns: what each thread did, what is permitted and what was observed."""

import textwrap
from collections.abc import Iterator, Sequence
from string import ascii_uppercase

from model.concurrency import histories, scripts
from model.concurrency.contention import GUARDED, Habit, habit, turns
from model.concurrency.operations import Company, Output
from model.concurrency.trials import MEMORY_SIZE, Form, Result, Step, Trial
from model.isa.rows import Kind
from qemu_runner.findings.finding import mark_differences
from qemu_runner.suites.concurrency.bench import Run
from qemu_runner.suites.concurrency.builds import Build
from qemu_runner.suites.concurrency.listing import step_lines, title

WIDTH, MARGIN = 76, 11
MOST_PERMITTED, MOST_LINES = 3, 9
PASSING_ON = "Each thread repeats its step, and stores next what it took out last."
HEADINGS = {
    Form.HISTORY: "The threads start together, and take each step once.",
    Form.SCRIPT: "Handshakes force this order, from top to bottom.",
    Habit.REPEAT: "Each thread repeats its step.",
    Habit.EXCHANGE: PASSING_ON,
    Habit.COMPARE_OLD: f"{PASSING_ON} It expects what it has just read.",
    Habit.COMPARE_FLAG: f"{PASSING_ON} It expects what it has just read.",
    Habit.LOCK: (
        f"Again and again, each thread takes the lock by its first step, adds one to a plain counter at "
        f"mem+{GUARDED.start}, and releases the lock by its second step."
    ),
}
INTERRUPTED = "A timer's signals interrupt one thread, and their handler plays the other."


def detail(build: Build, run: Run) -> str:
    assert run.verdict
    trial, (_, result, times) = run.trial, run.verdict
    heading = HEADINGS[habit(trial.threads[0]) if trial.form is Form.CONTENTION else trial.form]
    if trial.company is Company.INTERRUPTS and trial.form is not Form.SCRIPT:
        heading += f" {INTERRUPTED}"
    seen = f"Seen in {times:,} of {run.observation.attempts:,} attempts." if result else ""
    lines = [*_wrap(_setting(build)), *_wrap(heading), "", *_steps(trial, result), ""]
    return "\n".join([*lines, *_outcomes(run), "", *_wrap(f"{_explanation(run)} {seen}")])


def thread_names(trial: Trial) -> list[str]:
    if trial.company is Company.INTERRUPTS:
        return ["thread", "handler"]
    noun = "process" if trial.company is Company.PROCESSES else "thread"
    return [f"{noun} {number}" for number in range(len(trial.threads))]


def _wrap(text: str, first: str = "", rest: str = "") -> list[str]:
    return textwrap.wrap(
        text, WIDTH, initial_indent=first, subsequent_indent=rest, break_long_words=False, break_on_hyphens=False
    )


def _setting(build: Build) -> str:
    emulator, implementation = build.machine.emulator, build.implementation
    return f"{implementation.in_words}, on {emulator}." if implementation else f"On {emulator}."


def _lettered(trial: Trial) -> Iterator[tuple[str, int]]:
    """The steps in the order in which they are shown."""
    order = scripts.in_order(trial) if trial.form is Form.SCRIPT else range(len(trial.steps))
    return zip(ascii_uppercase, order, strict=False)


def _steps(trial: Trial, result: Result | None) -> Iterator[str]:
    steps, names = trial.steps, thread_names(trial)
    owners = [number for number, thread in enumerate(trial.threads) for _ in thread]
    previous = None
    for letter, index in _lettered(trial):
        owner = owners[index]
        label = f"{names[owner] if owner != previous else '':{MARGIN}}{letter}  "
        lines = step_lines(steps[index])
        if result and trial.form is Form.CONTENTION and owner not in owners[index + 1 :]:
            lines.append(f"{turns(trial, result)[owner]:,} times")
        for line in lines:
            yield from _wrap(line, label, " " * (len(label) + 4))
            label = " " * len(label)
        previous = owner


def _outcomes(run: Run) -> Iterator[str]:
    assert run.verdict
    trial, (violation, result, _) = run.trial, run.verdict
    places = _places(trial, result)
    yield from _labelled("start", [_bytes(trial.memory, place) for place in places])
    if result is None:
        yield from _labelled("permitted", ["every step ends"])
        yield from _wrap(violation.explanation, "observed".ljust(MARGIN), " " * MARGIN)
    elif violation.contrast:
        for label, text in zip(("permitted", "observed"), violation.contrast, strict=True):
            yield from _wrap(text, label.ljust(MARGIN), " " * MARGIN)
    else:
        yield from _side_by_side(trial, places, result)


def _side_by_side(trial: Trial, places: list[slice], observed: Result) -> Iterator[str]:
    """The nearest of the permitted results, and the observed one with its differences from the very nearest marked."""
    if trial.form is Form.SCRIPT:
        plays = (scripts.play(trial, status) for status in (1, 0))
        permitted, complete = [each for each in plays if not scripts.judge(trial, each)], True
    else:
        permitted, complete = histories.permitted(trial)

    def items(result: Result) -> list[str]:
        steps = trial.steps
        outputs = [text for letter, n in _lettered(trial) for text in _output(letter, steps[n], result.outputs[n])]
        return [*outputs, *(_bytes(result.memory, place) for place in places)]

    seen = items(observed)
    nearest = sorted(map(items, permitted), key=lambda row: sum(map(str.__ne__, row, seen)))
    widths = [max(map(len, column)) for column in zip(seen, *nearest[:MOST_PERMITTED], strict=True)]
    fits = MARGIN + sum(widths) + 3 * (len(widths) - 1) <= WIDTH

    def laid_out(row: list[str]) -> list[str]:
        return ["   ".join(map(str.ljust, row, widths))] if fits else row

    listed = nearest[: MOST_PERMITTED if fits or len(nearest) * len(seen) <= MOST_LINES else 1]
    for number, row in enumerate(listed):
        yield from _labelled("or" if number else "permitted", laid_out(row))
    if len(listed) < len(nearest) or not complete:
        more = f"{len(nearest) - len(listed):,}" if complete else "many"
        yield f"{'or':{MARGIN}}what another order gives ({more} more)"
    marked = []
    for right, line in zip(laid_out(listed[0]), laid_out(seen), strict=True):
        marked += [line, mark_differences(right, line)] if line != right else [line]
    yield from _labelled("observed", marked)


def _labelled(label: str, lines: Sequence[str]) -> Iterator[str]:
    for number, line in enumerate(lines):
        yield f"{'' if number else label:{MARGIN}}{line}".rstrip()


def _output(letter: str, step: Step, output: Output) -> list[str]:
    if step.operation.kind is Kind.STORE_CONDITIONAL:
        return [f"{letter} {'fails' if output.result else 'succeeds'}"]
    return [f"{letter} = {output.result:#x}", f"{letter}: old = {output.written_back:#x}"][: step.operation.outputs]


def _places(trial: Trial, result: Result | None) -> list[slice]:
    """The bytes that matter, in rows of at most 16."""
    end = result.memory if result else trial.memory
    matter = [at for at, byte in enumerate(end) if byte != trial.memory[at] or any(at in s.cell for s in trial.steps)]
    rows = ([at for at in matter if at // 16 == row] for row in range(MEMORY_SIZE // 16))
    return [slice(row[0] // 4 * 4, row[-1] // 4 * 4 + 4) for row in rows if row]


def _bytes(memory: bytes, place: slice) -> str:
    return f"mem+{place.start:<2}  {memory[place].hex(' ')}"


def _explanation(run: Run) -> str:
    violation, sentences = run.violation, []
    if run.trial.form is Form.HISTORY and not run.died:
        sentences.append("No order of the steps gives this.")
        if violation.explanation:
            sentences.append(f"It would follow if {title(violation.culprit)} {violation.explanation}.")
        if len(run.trial.operations) > 1 and not violation.suspects and not violation.observed:
            sentences.append(f"Further trials, with other partners, put the fault in {title(violation.culprit)}.")
    elif not run.died:
        sentences.append(violation.explanation)
    if violation.suspects:
        names = " or ".join(dict.fromkeys(map(title, run.trial.operations)))
        sentences.append(f"It is not proven which is at fault: {names}. None failed by itself.")
    return " ".join(sentences)
