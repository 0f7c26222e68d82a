"""Case files of the instruction suite. docs/cases.md describes the format."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from model.bits import mask
from model.isa.extended import for_cases
from model.isa.program import Program
from model.isa.rows import Isa
from model.isa.state import PAGE, PAGE_OFFSETS, Outcome, Page, State
from model.isa.syntax import SyntaxProblem, listing, parse_program
from qemu_runner.findings.document import Table, write_document
from qemu_runner.rows import with_rows
from qemu_runner.settings import ARCHES, Settings

FIRST, END = PAGE_OFFSETS[0], PAGE_OFFSETS[-1] + PAGE
LONGEST_PROGRAM = 1000
POINTER_REACH = 1 << 16
"""A value this close to the block is shown as an address in it."""
SIGNALS = ("none", "SIGBUS", "SIGSEGV", "SIGILL")
ADDRESS = re.compile(r"mem(?:([+-])(0x[0-9a-f]{1,8}|\d{1,9}))?")


@dataclass
class Values:
    """What `[start]` or `[expect]` names."""

    registers: dict[int, tuple[int, int]] = field(default_factory=dict)
    """The value, and the mask of the bits that were named."""
    memory: dict[int, bytes] = field(default_factory=dict)
    signal: str | None = None

    def hold_in(self, outcome: Outcome) -> bool:
        return (
            (outcome.trap.signal if outcome.trap else "none") == (self.signal or "none")
            and all(outcome.registers[r] & bits == value for r, (value, bits) in self.registers.items())
            and all(outcome.memory.startswith(data, at - FIRST) for at, data in self.memory.items())
        )


@dataclass(frozen=True)
class Case:
    program: Program
    start: State
    cpu: str | None = None
    expect: Values | None = None


def read_case(document: Table, settings: Settings) -> Case:
    document.allow_only("format", "suite", "arch", "thumb", "cpu", "program", "start", "pages", "expect")
    arch, thumb = document.choice("arch", ARCHES), document.get("thumb", bool, False)
    if thumb and arch != "arm":
        raise document.error("thumb", 'Thumb needs arch = "arm". Remove `thumb`.')
    isa = for_cases(with_rows(settings.rows)["thumb" if thumb else arch])
    cpu = document.get("cpu", str, "").lower()
    if not re.fullmatch(r"[a-z0-9-]*", cpu):
        raise document.error("cpu", "`cpu` must be the bare name of a CPU model, such as max.")
    expect = _read_values(document.table("expect"), isa, may_trap=True) if document.table("expect").data else None
    return Case(_read_program(document, isa), _read_start(document, isa), cpu or None, expect)


def _read_program(document: Table, isa: Isa) -> Program:
    try:
        program = parse_program(isa, document.get("program", str), LONGEST_PROGRAM)
    except SyntaxProblem as problem:
        raise document.error("program", str(problem), problem.line) from None
    if not program.instructions:
        raise document.error("program", "the program is empty. Write at least one instruction.")
    return program


def _read_start(document: Table, isa: Isa) -> State:
    table = document.table("pages")
    protections = dict.fromkeys(PAGE_OFFSETS, Page.READ_WRITE)
    for key in table:
        offset = _offset(key)
        if offset is None or offset not in protections:
            raise table.error(key, f"{key[:40]!r} is not a page. Use {', '.join(map(place, PAGE_OFFSETS))}.")
        names = {str(page): page for page in Page}
        protections[offset] = names[table.choice(key, names)]
    values, memory = _read_values(document.table("start"), isa, may_trap=False), bytearray(END - FIRST)
    for offset, data in values.memory.items():
        memory[offset - FIRST : offset - FIRST + len(data)] = data
    for offset, page in protections.items():
        if page is Page.UNMAPPED and any(memory[offset - FIRST : offset - FIRST + PAGE]):
            raise document.error("pages", f"the page {place(offset)} is unmapped, yet has bytes. Remove them.")
    registers = tuple(values.registers.get(register, (0,))[0] for register in isa.registers.values)
    return State(registers, bytes(memory), FIRST, tuple(protections.values()))


def _read_values(table: Table, isa: Isa, may_trap: bool) -> Values:
    values = Values()
    for key in table:
        offset, register = _offset(key), isa.registers.read(key)
        if key == "signal" and may_trap:
            values.signal = table.choice(key, SIGNALS)
        elif offset is not None:
            values.memory[offset] = _read_bytes(table, key, offset)
        elif register is None:
            example = isa.registers.show(isa.usual_registers[0])
            raise table.error(key, f"{key[:40]!r} is no {isa.arch} register. Use a name such as {example}, or mem.")
        elif register in values.registers:
            raise table.error(key, f"{key} is set twice, under two names. Keep one.")
        else:
            values.registers[register] = _read_register(table, key, isa, register)
    return values


def _read_bytes(table: Table, key: str, offset: int) -> bytes:
    try:
        data = bytes.fromhex(re.sub(r"(?i)\b0x|,", " ", table.get(key, str)))
    except ValueError:
        raise table.error(key, f'`{key}` must be bytes of two hex digits each, such as "01 ff".') from None
    if not FIRST <= offset <= END - len(data):
        raise table.error(key, f"the bytes must lie between {place(FIRST)} and {place(END)}. Give fewer.")
    return data


def _read_register(table: Table, key: str, isa: Isa, register: int) -> tuple[int, int]:
    given = table.data[key]
    if isinstance(given, str) and (offset := _offset(given)) is not None:
        given = isa.block + offset
    elif isinstance(given, str) and re.fullmatch(
        r"(?i)\s*[+-]?(0x[\da-f]+|0b[01]+|0|[1-9]\d{0,40})\s*", given.replace("_", "")
    ):
        given = int(given.replace("_", ""), 0)
    if type(given) is not int:
        raise table.error(key, f'{key} must be an integer, a string that holds one, or "mem+OFFSET".')
    bits = mask(4 if key.startswith("w") else isa.register_size)
    if not -(bits + 1) // 2 <= given <= bits:
        raise table.error(key, f"the value does not fit the {bits.bit_length()} bits of {key}. Make it smaller.")
    if register == isa.zero and given:
        raise table.error(key, f"{key} is always zero. Remove it.")
    if register == isa.flags and given & ~isa.flags_mask:
        raise table.error(key, f"{key} holds only the bits {isa.flags_mask:#x}. Clear the others.")
    return given & bits, bits


def _offset(text: str) -> int | None:
    found = ADDRESS.fullmatch("".join(text.lower().split()))
    if not found:
        return None
    sign, digits = found.groups("0")
    return int(digits, 16 if "x" in digits else 10) * (-1 if sign == "-" else 1)


def place(offset: int) -> str:
    return f"mem{offset:+}"


def show_value(isa: Isa, value: int) -> str:
    return place(value - isa.block) if abs(value - isa.block) < POINTER_REACH else hex(value)


def write_case(case: Case, comment: str) -> str:
    isa, start = case.program.isa, case.start
    data: dict[str, Any] = {"arch": isa.arch}
    if isa.name == "thumb":
        data["thumb"] = True
    if case.cpu:
        data["cpu"] = case.cpu
    data["program"] = "".join(f"{line}\n" for line in listing(case.program))
    registers = {isa.registers.show(r): show_value(isa, value) for r, value in enumerate(start.registers) if value}
    data["start"] = registers | dict(_memory_entries(start))
    if pages := {place(offset): str(page) for offset, page in zip(PAGE_OFFSETS, start.pages, strict=True) if page}:
        data["pages"] = pages
    return write_document(comment, data)


def _memory_entries(start: State) -> Iterator[tuple[str, str]]:
    """Runs of doublewords that are not zero."""
    used = bytes(any(start.memory[at : at + 8]) for at in range(0, len(start.memory), 8))
    for run in re.finditer(b"\1+", used):
        offset = start.window + 8 * run.start()
        yield place(offset) if offset else "mem", start.memory[8 * run.start() : 8 * run.end()].hex(" ")
