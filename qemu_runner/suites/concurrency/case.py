"""Trials as case files."""

import re
from difflib import get_close_matches
from typing import Any

from model.bits import mask
from model.concurrency.judge import flaw
from model.concurrency.operations import Company, Operation, Repertoire
from model.concurrency.trials import MEMORY_SIZE, MOST_STEPS, MOST_THREADS, Form, Step, Trial
from model.isa.operands import read_integer
from qemu_runner.findings.document import Table, write_document
from qemu_runner.suites.concurrency.builds import Build

KEYS = ("format", "suite", "arch", "build", "compiler", "linux", "form", "company", "one_in", "start", "thread")
STEP = re.compile(r"([\w.+-]+) ?\( ?mem(?: ?\+ ?(\w+))? ?((?:, ?-?\w+ ?)*)\)")

LONGEST_PROGRAM, LONGEST_STEP = 10_000, 200
"""Characters."""
RAREST = 10**9
OVERLAPS = {
    (Form.HISTORY, False): 100_000,
    (Form.HISTORY, True): 10_000,
    (Form.CONTENTION, False): 40_000,
    (Form.CONTENTION, True): 10_000,
}
"""What a replay needs at least in order to pass: by form, and by whether the company is interrupts."""
CHANCES = 20
"""A replay that passes has given a fault this many times the overlaps in which it showed once."""


def overlaps_wanted(trial: Trial, rarity: int = 0) -> int:
    return max(OVERLAPS.get((trial.form, trial.company is Company.INTERRUPTS), 0), CHANCES * rarity)


def show_step(step: Step) -> str:
    return f"{step.operation.name}({', '.join([f'mem+{step.offset}', *map(hex, step.arguments)])})"


def write_case(build: Build, trial: Trial, comment: str, rarity: int = 0) -> str:
    """`rarity` counts the overlaps for each failure. It is recorded if the usual replay could miss such a fault."""
    data: dict[str, Any] = {"suite": "concurrency", "arch": build.arch, "build": build.name}
    if build.implementation:
        data["compiler"] = build.implementation.toolchain.family
    if "linux" in build.tools:
        data["linux"] = build.tools["linux"]
    data |= {"form": trial.form.value, "company": trial.company.value}
    if trial.form is not Form.SCRIPT and overlaps_wanted(trial, rarity) > overlaps_wanted(trial):
        data["one_in"] = min(rarity, RAREST)
    data["start"] = {"mem": trial.memory.rstrip(b"\0").hex(" ")}
    data["thread"] = [{"program": "".join(f"{show_step(step)}\n" for step in steps)} for steps in trial.threads]
    return write_document(comment, data)


def read_rarity(case: Table) -> int:
    rarity = case.get("one_in", int, 1)
    if not 1 <= rarity <= RAREST:
        raise case.error("one_in", f"`one_in` must be from 1 to {RAREST:,}. Lower it, or leave it out.")
    return rarity


def refuse_absurd_sizes(case: Table) -> None:
    """It needs no build, so a case is refused before any is made."""
    if not 2 <= len(case.get("thread", list, [])) <= MOST_THREADS:
        raise case.error("thread", f"a case has 2 to {MOST_THREADS} threads. Start each with [[thread]].")
    for thread in case.tables("thread"):
        thread.allow_only("program")
        if len(thread.get("program", str)) > LONGEST_PROGRAM:
            raise thread.error("program", f"a program has at most {LONGEST_PROGRAM:,} characters. Shorten it.")
        if len(_lines(thread)) > MOST_STEPS:
            raise thread.error("program", f"a thread has at most {MOST_STEPS} steps. Remove some.")
    _read_memory(case.table("start"))


def read_trial(case: Table, repertoire: Repertoire) -> Trial:
    refuse_absurd_sizes(case)
    form = Form(case.choice("form", [each.value for each in Form], Form.HISTORY.value))
    company = Company(case.choice("company", [each.value for each in Company], Company.THREADS.value))
    operations = {name.lower(): operation for name, operation in repertoire.by_name().items()}
    threads = tuple(_read_thread(table, operations) for table in case.tables("thread"))
    trial = Trial(form, company, _read_memory(case.table("start")), threads)
    if reason := flaw(trial):
        raise case.error("thread", f"this {form} cannot be judged: {reason}. See docs/concurrency.md.")
    return trial


def _read_memory(start: Table) -> bytes:
    start.allow_only("mem")
    digits = "".join(start.get("mem", str, "").split())
    if not re.fullmatch(f"([0-9a-fA-F]{{2}}){{0,{MEMORY_SIZE}}}", digits):
        raise start.error("mem", f'`mem` must be at most {MEMORY_SIZE} bytes in hex, such as "01 00 ff".')
    return bytes.fromhex(digits).ljust(MEMORY_SIZE, b"\0")


def _lines(thread: Table) -> dict[int, str]:
    """The text of each step, by its line in the program."""
    lines = enumerate(thread.get("program", str).lower().split("\n"), 1)
    return {number: text for number, line in lines if (text := " ".join(re.split("#|//", line)[0].split()))}


def _read_thread(thread: Table, operations: dict[str, Operation]) -> tuple[Step, ...]:
    steps = []
    for number, text in _lines(thread).items():
        try:
            steps.append(_read_step(text, operations))
        except ValueError as problem:
            raise thread.error("program", f"{text[:80]!r}: {problem}", number) from None
    return tuple(steps)


def _read_step(text: str, operations: dict[str, Operation]) -> Step:
    if len(text) > LONGEST_STEP:
        raise ValueError(f"a step has at most {LONGEST_STEP} characters. Shorten it.")
    found = STEP.fullmatch(text)
    if not found:
        raise ValueError("write a step as NAME(mem+OFFSET, VALUE...).")
    operation = operations.get(found[1])
    if operation is None:
        close = get_close_matches(found[1], operations, n=1)
        remedy = f"Did you mean {close[0]}?" if close else "`atomcheck list --suite concurrency` shows them."
        raise ValueError(f"this build has no such operation. {remedy}")
    offset, *values = (read_integer(each.strip()) for each in (found[2] or "0", *found[3].split(",")[1:]))
    if offset is None or offset not in range(0, MEMORY_SIZE, operation.size):
        raise ValueError(f"the offset must be a multiple of {operation.size} below {MEMORY_SIZE}.")
    ones = mask(operation.size)
    fitting = [value & ones for value in values if value is not None and -ones // 2 <= value <= ones]
    if not len(fitting) == len(values) == len(operation.arguments):
        usage = ", ".join(["mem+OFFSET", *map(str.upper, operation.arguments)])
        raise ValueError(f"write {operation.name}({usage}), with integers that fit {operation.size} bytes.")
    return Step(operation, offset, **dict(zip(operation.arguments, fitting, strict=True)))
