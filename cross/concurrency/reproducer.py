"""One trial as a stand-alone C file, which tries it again and again and exits 1 if the fault shows."""

import re
from collections.abc import Iterator

from cross.concurrency.source import Writer
from cross.guest import source_in
from model.concurrency.contention import GUARDED, Habit, habit, increment
from model.concurrency.operations import Company, Operation
from model.concurrency.trials import MEMORY_SIZE, Fault, Form, Result, Step, Trial

TYPES = {1: "unsigned char", 2: "unsigned short", 4: "unsigned", 8: "unsigned long long", 16: "unsigned __int128"}
# fmt: off
SYSTEM_CALLS = {  # On 32-bit Arm, and everywhere else.
    "write": (4, 64), "exit_group": (248, 94), "setitimer": (104, 103), "sched_setaffinity": (241, 122),
    "sched_yield": (158, 124), "rt_sigaction": (174, 134), "rt_sigprocmask": (175, 135), "prctl": (172, 167),
    "clone": (120, 220), "mmap": (192, 222),
}
RISCV =        {"register": "a", "number_register": "a7", "trap": "ecall",  "fence": "fence rw, rw"}
TARGETS = {
    "riscv64": RISCV,
    "riscv32": RISCV,
    "aarch64": {"register": "x", "number_register": "x8", "trap": "svc #0", "fence": "dmb ish"},
    "arm":     {"register": "r", "number_register": "r7", "trap": "svc #0", "fence": "dmb ish"},
}
# fmt: on
SECONDS_AND_TURNS = {Form.HISTORY: (10, 1), Form.CONTENTION: (10, 20_000), Form.SCRIPT: (2, 1)}


def reproducer(writer: Writer, prelude: str, trial: Trial, fault: Fault, result: Result | None, title: str) -> str:
    """Without a result it only runs the trial, which then hangs or crashes."""
    import jinja2  # Only a finding needs it.

    operations = list(dict.fromkeys(step.operation for step in trial.steps))
    seconds, turns = SECONDS_AND_TURNS[trial.form]
    template = source_in(__package__, "reproducer.c.j2")
    environment = jinja2.Environment(trim_blocks=True, keep_trailing_newline=True, undefined=jinja2.StrictUndefined)
    return environment.from_string(template).render(
        TARGETS[writer.toolchain.arch],
        calls={name: numbers[writer.toolchain.arch != "arm"] for name, numbers in SYSTEM_CALLS.items()},
        title=title.replace("*/", ""),
        prelude=prelude,
        definitions=[_definition(writer, operation) for operation in operations],
        masks=any(each.realm == "atomic64_t" or Company.THREADS not in each.companies for each in operations),
        start=", ".join(map(hex, trial.memory.rstrip(b"\0"))),
        inputs=[f"{{ {_value(step.operand)}, {_value(step.expected)} }}" for step in trial.steps],
        threads=[list(_statements(trial, number)) for number in range(len(trial.threads))],
        faulty=_condition(trial, fault, result) if result else "0",
        form=trial.form,
        company=trial.company,
        seconds=seconds,
        turns=turns,
    )


def _symbol(operation: Operation) -> str:
    return "do_" + re.sub(r"\W", "_", operation.name)


def _definition(writer: Writer, operation: Operation) -> str:
    lines = "".join(f'\n\t"{line}\\n"' for line in writer.assembly(operation, _symbol(operation)))
    declaration = writer.c(operation, _symbol(operation))
    return f"{declaration}\n__asm__({lines});" if lines else f"__attribute__((__noinline__)) {declaration}"


def _value(value: int) -> str:
    return f"{{ {value % 2**64:#x}, {value >> 64:#x} }}" if value >> 64 else f"{{ {value:#x} }}"


def _literal(value: int) -> str:
    return (
        f"((unsigned __int128){value >> 64:#x}ULL << 64 | {value % 2**64:#x}ULL)" if value >> 64 else f"{value:#x}ULL"
    )


def _cell(step: Step) -> str:
    return f"CELL({TYPES[step.operation.size]}, {step.offset})"


def _statements(trial: Trial, number: int) -> Iterator[str]:
    thread, first = trial.threads[number], sum(map(len, trial.threads[:number]))
    calls = [f"STEP({n}, {_symbol(step.operation)}, {step.offset});" for n, step in enumerate(thread, first)]
    if trial.form is Form.CONTENTION:
        yield from _turn(habit(thread), thread[0], first, calls)
    elif trial.form is Form.HISTORY:
        yield from calls
    elif trial.company is Company.INTERRUPTS:
        yield from (
            calls
            if number
            else (calls[0], "for (s->exposed = 1; s->exposed;) ; /* until the handler has run */", *calls[1:])
        )
    else:
        yield from (
            ("meet(1, 1);", *calls, "meet(1, 1);")
            if number
            else (calls[0], "meet(0, 0);", "meet(0, 0); /* Thread 1 ran between these two. */", *calls[1:])
        )
    if thread and trial.form is not Form.SCRIPT:
        yield f"s->step[{first + len(thread) - 1}].turns++;"


def _turn(manner: Habit, step: Step, n: int, calls: list[str]) -> list[str]:
    scalar = TYPES[step.operation.size]
    token, expected, result = (
        f"IN({n}, {scalar}, operand)",
        f"IN({n}, {scalar}, expected)",
        f"OUT({n}, {scalar}, result)",
    )
    look = f"{expected} = {_cell(step)};"
    return {
        Habit.REPEAT: calls,
        Habit.EXCHANGE: [*calls, f"{token} = {result};"],
        Habit.COMPARE_OLD: [look, *calls, f"if ({result} == {expected}) {token} = {expected};"],
        Habit.COMPARE_FLAG: [look, *calls, f"if ({result}) {token} = {expected};"],
        Habit.LOCK: [
            f"do {calls[0]} while ({result});",
            f"unsigned entries = CELL(unsigned, {GUARDED.start});",
            "for (volatile int i = 0; i < 20; i++) ;",
            f"CELL(unsigned, {GUARDED.start}) = entries + 1;",
            calls[-1],
        ],
    }[manner]


def _condition(trial: Trial, fault: Fault, result: Result) -> str:
    """C that holds only after a forbidden result."""
    if trial.form is Form.CONTENTION:
        return " ||\n\t       ".join(dict.fromkeys(_broken_laws(trial)))
    if trial.form is Form.SCRIPT and fault is not Fault.UNEXPLAINED:
        return "OUT(1, unsigned, result) == 0 /* The store-conditional succeeded. */"
    tests = [
        f"OUT({n}, {TYPES[step.operation.size]}, {field}) == {_literal(value)}"
        for n, (step, output) in enumerate(zip(trial.steps, result.outputs, strict=True))
        for field, value in list(output._asdict().items())[: step.operation.outputs]
    ]
    words = ((at, int.from_bytes(result.memory[at : at + 8], "little")) for at in range(0, MEMORY_SIZE, 8))
    return " &&\n\t       ".join([*tests, *(f"CELL({TYPES[8]}, {at}) == {_literal(word)}" for at, word in words)])


def _broken_laws(trial: Trial) -> Iterator[str]:
    steps, manner = trial.steps, habit(trial.threads[0])
    if manner is Habit.LOCK:
        entries = " + ".join(f"s->step[{n}].turns" for n in range(1, len(steps), 2))
        yield f"CELL(unsigned, {GUARDED.start}) - *(const unsigned *)(start + {GUARDED.start}) != {entries}"
        yield f"{_cell(steps[0])} != {_literal(steps[0].read(trial.memory))}"
        return
    for step in steps:
        scalar, start = TYPES[step.operation.size], step.read(trial.memory)
        sharers = [(n, other) for n, other in enumerate(steps) if other.overlaps(step)]
        if habit([step]) is Habit.REPEAT:
            gains = (f"({scalar})s->step[{n}].turns * {_literal(increment(other))}" for n, other in sharers)
        else:
            gains = (f"{_literal(other.operand)} - IN({n}, {scalar}, operand)" for n, other in sharers)
        yield f"{_cell(step)} != ({scalar})({_literal(start)} + {' + '.join(gains)})"
    for at in range(MEMORY_SIZE):
        if any(abs(at - byte) < 4 for step in steps for byte in step.cell) and not any(at in s.cell for s in steps):
            yield f"s->mem[{at}] != start[{at}]"
