"""A litmus test as a stand-alone C program, which exits with 1 as soon as it sees a given state."""

import textwrap
from collections.abc import Iterator, Sequence
from functools import partial

from cross.assembly import Assembler
from cross.calls.standalone import StandAlone
from cross.guest import GUEST_FLAGS, source_in
from cross.litmus.source import renamed
from cross.toolchain import Toolchain
from model.bits import mask
from model.memory.litmus.test import AND, SPACING, FinalState, Litmus, LitmusType, Place, Proposition

WIDTH = 76
C_TYPES = {1: "char", 2: "short", 4: "int", 8: "long long", 16: "__int128"}
GENERIC_CALLS = "EXIT_GROUP = 94, SET_AFFINITY = 122, GET_AFFINITY = 123, CLONE = 220"
ARM_CALLS = "EXIT_GROUP = 248, SET_AFFINITY = 241, GET_AFFINITY = 242, CLONE = 120"
SYSTEM_CALLS = {
    "riscv64": ("ecall", "a7", "a", f"{GENERIC_CALLS}, CLOCK_GETTIME = 113"),
    "riscv32": ("ecall", "a7", "a", f"{GENERIC_CALLS}, CLOCK_GETTIME = 403"),
    "aarch64": ("svc #0", "x8", "x", f"{GENERIC_CALLS}, CLOCK_GETTIME = 113"),
    "arm": ("svc #0", "r7", "r", f"{ARM_CALLS}, CLOCK_GETTIME = 403"),
}
"""How a system call is made: the instruction, the register of its number, the letter of its arguments, the numbers."""


def build_commands(toolchain: Toolchain, stem: str) -> tuple[str, ...]:
    newer = ("-march=armv8-a",) if toolchain.arch == "arm" else ()
    flags = [flag for flag in GUEST_FLAGS if not flag.startswith("-U")]
    return StandAlone(toolchain, "", (*flags, "-fomit-frame-pointer", *newer)).commands(stem)


def reproducer(assembler: Assembler, test: Litmus, states: Sequence[FinalState], comment: str) -> str:
    """It gives up within 5 seconds. With no state to look for, it merely runs the test, for a second at most."""
    trap, number, argument, numbers = SYSTEM_CALLS[assembler.toolchain.arch]
    threads = range(len(test.programs))
    registers = [place for place in test.places if not place.variable]
    start = (pair for place, value in test.start.items() if place.variable for pair in _parts(test, place, value))
    lines = [
        "/*",
        *textwrap.wrap(comment, WIDTH, initial_indent=" * ", subsequent_indent=" * "),
        " */",
        "static volatile struct {",
        *(f"\t{_declaration(test, name)} __attribute__((aligned({SPACING})));" for name in test.variables),
        "} m;",
        *(f"static volatile {_c_type(test.type_of(place))} {_lvalue(test, place)};" for place in registers),
        *(line for thread in threads for line in _thread(assembler, test, thread)),
        "\nstatic void set_start_values(void)\n{",
        *(f"\t{name} = {value};" for name, value in start if value != "0"),
        "}\n\nstatic int is_forbidden(void)\n{",
        f"\treturn {_condition(test, states)};",
        "}\n",
        f"int seconds = {5 if states else 1};",
        f"static void (*const threads[])(void) = {{ {', '.join(f'p{thread}' for thread in threads)} }};",
        textwrap.fill(f"enum {{ THREADS = {len(threads)}, {numbers} }};".replace(" = ", "="), subsequent_indent="\t"),
        f'#define TRAP "{trap}"\n#define NUMBER "{number}"\n#define ARGUMENT "{argument}"',
        source_in(__package__, "harness.c"),
    ]
    return "\n".join(lines)


def _thread(assembler: Assembler, test: Litmus, thread: int) -> Iterator[str]:
    isa, program = assembler.isa, test.programs[thread]
    results = [place for place in test.registers_shown(thread) if place.number not in (isa.zero, isa.flags)]
    used = sorted({*program.registers, *(place.number for place in results)} - {isa.zero, isa.flags})
    # A compiler does not give up every register. The stack pointer is one that it keeps.
    free = (register for register in isa.usual_registers if register not in used)
    real = {register: register if register in isa.usual_registers else next(free, register) for register in used}
    names = {register: isa.registers.show(real[register]) for register in used}
    written = set[int]().union(*(each.written for each in program.instructions))

    def label(source: int, target: int) -> str:
        return f"{target + 1}{'f' if target > source else 'b'}"

    yield f"\nstatic void p{thread}(void)\n{{"
    for register, name in names.items():
        value = _number(test, test.registers(thread)[register] & isa.register_mask)
        yield f'\tregister long {name} __asm__("{name}") = {value};'
    yield '\n\t__asm__ volatile(""'
    for index in range(len(program) + 1):
        if index in program.targets.values():
            yield f'\t\t"{index + 1}:\\n"'
        if index < len(program):
            yield f'\t\t"{assembler.spell(renamed(program.instructions[index], real), partial(label, index))}\\n"'
    outputs = ", ".join(f'"+r"({name})' for register, name in names.items() if register in written)
    inputs = ", ".join(f'"r"({name})' for register, name in names.items() if register not in written)
    yield f'\t\t: {outputs} : {inputs} : "memory", "cc");'
    yield from (f"\t{_lvalue(test, place)} = {names[place.number]};" for place in results)
    yield "}"


def _condition(test: Litmus, states: Sequence[FinalState]) -> str:
    tests = [" && ".join(_equation(test, place, value) for place, value in state) for state in states]
    if test.filter.parts or test.filter.places:
        tests = [f"{each} && {_proposition(test, test.filter)}" for each in tests]
    if len(tests) > 1:
        return " ||\n\t       ".join(f"({each})" for each in tests)
    return tests[0] if tests else "0"


def _proposition(test: Litmus, proposition: Proposition) -> str:
    parts = [_proposition(test, part) for part in proposition.parts]
    match proposition.operator:
        case "=":
            return f"({_equation(test, proposition.place, proposition.value)})"
        case "not":
            return f"!{parts[0]}"
        case "=>":
            return f"(!{parts[0]} || {parts[1]})"
    if proposition.operator == AND:
        return f"({' && '.join(parts) or 1})"
    return f"({' || '.join(parts) or 0})"


def _equation(test: Litmus, place: Place, value: int) -> str:
    return " && ".join(f"{name} == {number}" for name, number in _parts(test, place, value))


def _parts(test: Litmus, place: Place, value: int) -> Iterator[tuple[str, str]]:
    """A place and its value in C. An array is given element by element."""
    kind = test.type_of(place)
    if not kind.length:
        yield _lvalue(test, place), _number(test, kind.cut(value))
    for index in range(kind.length):
        yield from _parts(test, place._replace(number=index), value >> 8 * kind.size * index)


def _lvalue(test: Litmus, place: Place) -> str:
    if not place.variable:
        return f"p{place.thread}_{test.arch.isa.registers.show(place.number)}"
    return f"m.{place.variable}" if place.number < 0 else f"m.{place.variable}[{place.number}]"


def _number(test: Litmus, value: int) -> str:
    if variable := test.variable_at(value):
        return f"(long)&m.{variable}"
    if abs(value) < 1 << 31:
        return str(value)
    if -(1 << 63) <= value < 1 << 64:
        return f"{value & mask(8):#x}ULL" if value > 0 else f"(long long){value & mask(8):#x}ULL"
    return f"((unsigned __int128){value >> 64 & mask(8):#x}ULL << 64 | {value & mask(8):#x}ULL)"


def _declaration(test: Litmus, name: str) -> str:
    kind = test.type_of(Place(name))
    return f"{_c_type(kind)} {name}[{kind.length}]" if kind.length else f"{_c_type(kind)} {name}"


def _c_type(kind: LitmusType) -> str:
    if not kind.is_signed:
        return f"unsigned {C_TYPES[kind.size]}"
    return "signed char" if kind.size == 1 else C_TYPES[kind.size]
