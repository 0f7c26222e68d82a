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

KEYS = ("format", "suite", "arch", "build", "compiler", "linux", "form", "company", "start", "thread")
STEP = re.compile(r"([\w.+-]+) ?\( ?mem(?: ?\+ ?(\w+))? ?((?:, ?-?\w+ ?)*)\)")


def show_step(step: Step) -> str:
    return f"{step.operation.name}({', '.join([f'mem+{step.offset}', *map(hex, step.arguments)])})"


def write_case(build: Build, trial: Trial, comment: str) -> str:
    data: dict[str, Any] = {"suite": "concurrency", "arch": build.arch, "build": build.name}
    if build.implementation:
        data["compiler"] = build.implementation.toolchain.family
    if "linux" in build.tools:
        data["linux"] = build.tools["linux"]
    data |= {"form": trial.form.value, "company": trial.company.value}
    data["start"] = {"mem": trial.memory.rstrip(b"\0").hex(" ")}
    data["thread"] = [{"program": "".join(f"{show_step(step)}\n" for step in steps)} for steps in trial.threads]
    return write_document(comment, data)


def read_trial(case: Table, repertoire: Repertoire) -> Trial:
    form = Form(case.choice("form", [each.value for each in Form], Form.HISTORY.value))
    company = Company(case.choice("company", [each.value for each in Company], Company.THREADS.value))
    operations = {name.lower(): operation for name, operation in repertoire.by_name().items()}
    threads = tuple(_read_thread(table, operations) for table in case.tables("thread"))
    if not 2 <= len(threads) <= MOST_THREADS:
        raise case.error("thread", f"a case has 2 to {MOST_THREADS} threads. Start each with [[thread]].")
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


def _read_thread(thread: Table, operations: dict[str, Operation]) -> tuple[Step, ...]:
    thread.allow_only("program")
    steps = []
    for number, line in enumerate(thread.get("program", str).lower().split("\n"), 1):
        if text := " ".join(re.split("#|//", line)[0].split()):
            try:
                steps.append(_read_step(text, operations))
            except ValueError as problem:
                raise thread.error("program", f"{text[:80]!r}: {problem}", number) from None
    if len(steps) > MOST_STEPS:
        raise thread.error("program", f"a thread has at most {MOST_STEPS} steps. Remove some.")
    return tuple(steps)


def _read_step(text: str, operations: dict[str, Operation]) -> Step:
    found = STEP.fullmatch(text) if len(text) < 200 else None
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
