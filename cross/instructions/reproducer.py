"""A stand-alone assembly file that shows a fault: it prints one line, and exits 1 if the fault is there."""

import shlex
import signal
import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from cross.assembly import PREAMBLES, Assembler
from cross.instructions.planted.fault import SAVE_AND_RESTORE
from cross.toolchain import Toolchain
from model.isa.program import Program
from model.isa.rows import Isa
from model.isa.state import AT_PC, PAGE, PAGE_OFFSETS, Outcome, Page, State, Trap

GENERIC_CALLS = {"write": 64, "exit": 93, "exit_group": 94, "sigaltstack": 132, "rt_sigaction": 134}
GENERIC_CALLS |= {"munmap": 215, "clone": 220, "mmap": 222, "mprotect": 226}
ARM_CALLS = {"write": 4, "exit": 1, "exit_group": 248, "sigaltstack": 186, "rt_sigaction": 174}
ARM_CALLS |= {"munmap": 91, "clone": 120, "mmap": 192, "mprotect": 125}
SIGNALS = signal.Signals.__members__
COMMENT_WIDTH = 73


@dataclass(frozen=True)
class Templates:
    """The few instructions that the harness around a program needs."""

    constant: str
    address: str
    load: str
    store: str
    move: str
    unless_equal: str
    if_equal: str
    jump: str
    call: str
    calls: dict[str, int]
    context: int
    """The word of a ucontext at which the registers start."""
    pc: int
    """The place of the pc among them."""
    write_flags: str = ""
    read_flags: str = ""


def _templates_of(isa: Isa) -> Templates:
    if isa.arch.startswith("riscv"):
        width, context = ("d", 22) if isa.register_size == 8 else ("w", 40)
        data = ("li {}, {}", "lla {}, {}", f"l{width} {{}}, {{offset}}({{}})", f"s{width} {{}}, 0({{}})", "mv {}, {}")
        control = ("bne {}, {}, {}", "beq {}, {}, {}", "j {}")
        return Templates(*data, *control, "li a7, {}; ecall", GENERIC_CALLS, context, 0)
    data = ("ldr {}, ={}", "ldr {}, ={}", "ldr {}, [{}, #{offset}]", "str {}, [{}]", "mov {}, {}")
    control = ("cmp {}, {}; bne {}", "cmp {}, {}; beq {}", "b {}")
    if isa.arch == "aarch64":
        return Templates(*data, *control, "mov x8, #{}; svc #0", GENERIC_CALLS, 23, 32, "msr nzcv, {}", "mrs {}, nzcv")
    return Templates(*data, *control, "mov r7, #{}; svc #0", ARM_CALLS, 8, 15, "msr APSR_nzcvqg, {}", "mrs {}, APSR")


class Differences(NamedTuple):
    """The parts of an outcome that rule out every permitted one."""

    registers: set[int]
    words: set[int]
    """Places in the window of memory."""
    instructions: set[int]
    """Those at which the same trap would be permitted."""


def build_command(toolchain: Toolchain, stem: str) -> str:
    return f"{shlex.join([*toolchain.command, *toolchain.link_flags])} {stem}.S -o {stem}"


def reproducer(
    assembler: Assembler,
    program: Program,
    start: State,
    permitted: Sequence[Outcome],
    observed: Outcome,
    threaded: bool,
    title: str,
) -> str:
    harness = InstructionHarness(assembler.isa, start)
    signals = _signals(program, (*permitted, observed))
    differences = harness.differences(observed, permitted)
    labels = {*program.targets.values(), *differences.instructions}
    lines = [
        *_heading(title, observed),
        *PREAMBLES[harness.isa.name],
        *([".option norelax"] if harness.isa.arch.startswith("riscv") else ()),
        f".equ mem, {harness.isa.block:#x}",
        "",
        ".text",
        ".globl _start",
        *harness.function("_start"),
        *harness.memory(),
        *(harness.thread() if threaded else ()),
        *(harness.handlers(signals) if signals else ()),
        *harness.registers(program, differences.registers),
        "",
        "/* The code under test. */",
        "test:",
        *_program(assembler, program, labels),
        "",
        *(harness.check_end(observed, differences) if observed.trap is None else [harness.templates.jump.format("ok")]),
        *(["", *harness.function("handler")] if signals else ()),
        *(harness.check_trap(observed, differences) if observed.trap and observed.registers else ()),
        *harness.verdict("ok", "ok", 0),
        *(harness.verdict("fault", f"FAULT: {title}", 1) if observed.registers else ()),
        *(harness.handler_data() if signals else ()),
    ]
    return "".join(f"{line}\n" for line in _laid_out(lines))


def _signals(program: Program, outcomes: Sequence[Outcome]) -> list[str]:
    """Those that need a handler, since an emulator may raise them."""
    names = {each.trap.signal for each in outcomes if each.trap and each.registers}
    if program.unconstrained:
        names |= {"SIGILL", "SIGBUS", "SIGSEGV"}
    return sorted(names & set(SIGNALS))


def _heading(title: str, observed: Outcome) -> Iterator[str]:
    faulty = 'prints "FAULT" and exits 1' if observed.registers else "never gets that far"
    usage = f'Link with -nostdlib -static. A correct implementation prints "ok" and exits 0; this one {faulty}.'
    yield "/*"
    for line in (
        *textwrap.wrap(f"{title.replace('*/', '')}.", COMMENT_WIDTH),
        "",
        *textwrap.wrap(usage, COMMENT_WIDTH),
    ):
        yield f" * {line}".rstrip()
    yield " */"


def _program(assembler: Assembler, program: Program, labels: set[int]) -> Iterator[str]:
    for index, instruction in enumerate(program.instructions):
        if index in labels:
            yield f"L{index}:"
        yield assembler.spell(instruction)
    if len(program) in labels:
        yield f"L{len(program)}:"


def _laid_out(lines: Sequence[str]) -> Iterator[str]:
    """One statement a line, with all but labels and comments indented."""
    for line in lines:
        if not line or line.startswith(("/*", " *")):
            yield line
        elif line.startswith(".ascii"):
            yield f"\t{line}"
        else:
            statements = filter(None, map(str.strip, line.split(";")))
            yield from (each if each.endswith(":") else f"\t{each}" for each in statements)


class InstructionHarness:
    """The code around a program: it sets up the start state, and looks at the outcome."""

    def __init__(self, isa: Isa, start: State) -> None:
        self.isa, self.start, self.templates, self.name = isa, start, _templates_of(isa), isa.registers.show
        self.arguments = [self.name(register) for register in isa.usual_registers]
        self.word = isa.register_size

    def number(self, value: int) -> str:
        offset = value - self.isa.block
        if abs(offset) <= 2 * PAGE:
            return f"mem{offset:+}" if offset else "mem"
        return hex(value) if value > 9 else str(value)

    def constant(self, register: str, value: int | str) -> str:
        if isinstance(value, str):
            return self.templates.address.format(register, value)
        return self.templates.constant.format(register, self.number(value))

    def call(self, name: str, *arguments: int | str) -> Iterator[str]:
        yield from map(self.constant, self.arguments, arguments)
        yield f"{self.templates.call.format(self.templates.calls[name])} /* {name} */"

    def function(self, name: str) -> list[str]:
        return [".thumb_func", f"{name}:"] if self.isa.name == "thumb" else [f"{name}:"]

    def word_at(self, memory: bytes, at: int) -> int:
        return int.from_bytes(memory[at : at + self.word], "little")

    # Before the program

    def memory(self) -> Iterator[str]:
        block, (pointer, value, *_) = self.isa.block, self.arguments
        yield "/* Map three pages around mem, and set them up. */"
        yield from self.call("mmap", block + PAGE_OFFSETS[0], len(PAGE_OFFSETS) * PAGE, 3, 0x32, -1, 0)
        for at in range(0, len(self.start.memory), self.word):
            if word := self.word_at(self.start.memory, at):
                yield self.constant(pointer, block + self.start.window + at)
                yield self.constant(value, word)
                yield self.templates.store.format(value, pointer)
        for offset, page in zip(PAGE_OFFSETS, self.start.pages, strict=True):
            if page is Page.READ_ONLY:
                yield from self.call("mprotect", block + offset, PAGE, 1)
            if page is Page.UNMAPPED:
                yield from self.call("munmap", block + offset, PAGE)

    def thread(self) -> Iterator[str]:
        yield from ("", "/* Start a thread that exits. From then on QEMU uses host atomics. */")
        yield from self.call("clone", 0x50F00, 0)
        yield self.constant(self.arguments[1], 0)
        yield self.templates.unless_equal.format(*self.arguments[:2], "parent")
        yield from self.call("exit")
        yield "parent:"

    def handlers(self, signals: Sequence[str]) -> Iterator[str]:
        yield from ("", f"/* Catch {', '.join(signals)}. */")
        yield from self.call("sigaltstack", "stack", 0)
        for name in signals:
            yield from self.call("rt_sigaction", SIGNALS[name].value, "action", 0, 8)

    def handler_data(self) -> Iterator[str]:
        yield from ("", ".data", ".balign 8")
        yield from ("action:", ".dc.a handler, 0x08000004, 0, 0, 0 /* SA_ONSTACK | SA_SIGINFO */")
        yield from ("stack:", ".dc.a space, 0, 65536", ".lcomm space, 65536")

    def registers(self, program: Program, watched: set[int]) -> Iterator[str]:
        yield from ("", "/* Set the registers. */")
        isa, values, scratch = self.isa, self.start.registers, self.arguments[0]
        used = program.registers | watched
        used |= {r for r, value in enumerate(values) if value}
        if isa.flags is not None:
            yield from (self.constant(scratch, values[isa.flags]), self.templates.write_flags.format(scratch))
        for register in sorted(used - {isa.zero, isa.flags}, key=lambda r: (self.name(r) != "sp", r)):
            if self.name(register) == "sp" and isa.flags is not None:
                yield from (self.constant(scratch, values[register]), f"mov sp, {scratch}")
            else:
                yield self.constant(self.name(register), values[register])
        # Without the jump, a translator would fold these constants into the program.
        yield self.templates.jump.format("test")

    # After it

    def differences(self, observed: Outcome, permitted: Sequence[Outcome]) -> Differences:
        registers: set[int] = set()
        words: set[int] = set()
        instructions: set[int] = set()
        for allowed in (each for each in permitted if each.registers and observed.registers):
            if allowed.trap != observed.trap:
                if allowed.trap and observed.trap and allowed.trap[:2] == observed.trap[:2]:
                    instructions.add(allowed.trap.instruction)
            elif differing := [r for r, value in enumerate(observed.registers) if value != allowed.registers[r]]:
                registers.add(differing[0])
            else:
                places = range(0, len(observed.memory), self.word)
                wrong = [at for at in places if self.word_at(observed.memory, at) != self.word_at(allowed.memory, at)]
                words.update(wrong[:1])
        return Differences(registers, words, instructions)

    def check_end(self, observed: Outcome, differences: Differences) -> Iterator[str]:
        isa, watched = self.isa, sorted(differences.registers)
        if not watched and not differences.words:
            yield "/* A correct implementation does not get here. */"
        one, other, *free = (self.name(r) for r in isa.usual_registers if r not in watched)
        names = {register: self.name(register) for register in watched}
        if isa.flags is not None and isa.flags in names:
            names[isa.flags] = free.pop(0)
            yield self.templates.read_flags.format(names[isa.flags])
        if isa.zero is not None and isa.zero in names:
            names[isa.zero] = free.pop(0)
            # In the same way as switch.S, since a translator may have one zero for each width.
            to_float, from_float = SAVE_AND_RESTORE[isa.arch]
            yield "/* Copy the zero register. Then jump, as the checks need a true zero. */"
            yield from (to_float.format(0, self.name(isa.zero)), self.templates.jump.format("check"))
            yield from ("check:", from_float.format(0, names[isa.zero]))
        for register, name in names.items():
            yield f"/* The fault leaves this in {self.name(register)}. */"
            yield self.templates.move.format(one, name)
            yield from self._require(one, other, observed.registers[register], flags=register == isa.flags)
        yield from self._check_memory(observed, differences.words, one, other)

    def check_trap(self, observed: Outcome, differences: Differences) -> Iterator[str]:
        assert observed.trap
        number, _, _, one, other = self.arguments[:5]
        yield f"/* The fault raises {observed.trap.signal}. */"
        yield from self._require(number, other, int(SIGNALS.get(observed.trap.signal, 0)))
        yield from self._check_address(observed.trap)
        for index in sorted(differences.instructions):
            yield from self._check_pc(index)
        for register in sorted(differences.registers):
            yield f"/* It leaves this in {self.name(register)}. */"
            yield self._load_saved(one, self._slot(register))
            yield from self._require(one, other, observed.registers[register], flags=register == self.isa.flags)
        yield from self._check_memory(observed, differences.words, one, other)

    def _slot(self, register: int) -> int:
        """A ucontext has no zero register on AArch64, and on Arm has the pc before the flags."""
        if self.isa.arch == "aarch64" and self.name(register) == "sp":
            return 31
        if self.isa.arch == "arm" and register == self.isa.flags:
            return 16
        return register

    def _load_saved(self, register: str, slot: int) -> str:
        offset = (self.templates.context + slot) * self.word
        return self.templates.load.format(register, self.arguments[2], offset=offset)

    def _check_address(self, trap: Trap) -> Iterator[str]:
        _, info, _, one, other = self.arguments[:5]
        if trap.address is None:
            return
        yield "/* It gives the pc as si_addr. */" if trap.address == AT_PC else "/* It gives this si_addr. */"
        yield self.templates.load.format(one, info, offset=16 if self.word == 8 else 12)
        if trap.address == AT_PC:
            yield self._load_saved(other, self.templates.pc)
            yield self.templates.unless_equal.format(one, other, "ok")
        else:
            yield from self._require(one, other, trap.address)

    def _check_pc(self, index: int) -> Iterator[str]:
        one, other = self.arguments[3:5]
        yield f"/* A trap at L{index} is correct. */"
        yield from (self._load_saved(one, self.templates.pc), self.constant(other, f"L{index}"))
        yield self.templates.if_equal.format(one, other, "ok")

    def _check_memory(self, observed: Outcome, words: set[int], one: str, other: str) -> Iterator[str]:
        for at in sorted(words):
            yield "/* The fault leaves this in memory. */"
            yield self.constant(one, self.isa.block + self.start.window + at)
            yield self.templates.load.format(one, one, offset=0)
            yield from self._require(one, other, self.word_at(observed.memory, at))
        yield self.templates.jump.format("fault")

    def _require(self, register: str, scratch: str, value: int, flags: bool = False) -> Iterator[str]:
        if flags:
            yield from (self.constant(scratch, self.isa.flags_mask), f"and {register}, {register}, {scratch}")
        yield self.constant(scratch, value)
        yield self.templates.unless_equal.format(register, scratch, "ok")

    def verdict(self, label: str, text: str, status: int) -> Iterator[str]:
        text = "".join(character for character in text if character.isascii() and character not in '"\\')
        yield f"{label}:"
        yield from self.call("write", 1, f"{label}_text", len(text) + 1)
        yield from self.call("exit_group", status)
        yield from (".pushsection .rodata", f"{label}_text:")
        parts = textwrap.wrap(f"{text}\\n", 56, drop_whitespace=False, break_long_words=False)
        yield from (f'.ascii "{part}"' for part in parts)
        yield ".popsection"
