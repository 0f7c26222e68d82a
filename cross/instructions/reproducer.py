"""A stand-alone assembly file that shows a fault: it prints one line, and exits 1 if the fault is there."""

import shlex
import signal
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from cross.assembly import PREAMBLES, Assembler
from cross.toolchain import Toolchain
from model.isa.program import Program
from model.isa.rows import Isa
from model.isa.state import PAGE, PAGE_OFFSETS, Outcome, Page, State

GENERIC_CALLS = {"write": 64, "exit": 93, "exit_group": 94, "sigaltstack": 132, "rt_sigaction": 134}
GENERIC_CALLS |= {"munmap": 215, "clone": 220, "mmap": 222, "mprotect": 226}
ARM_CALLS = {"write": 4, "exit": 1, "exit_group": 248, "sigaltstack": 186, "rt_sigaction": 174}
ARM_CALLS |= {"munmap": 91, "clone": 120, "mmap": 192, "mprotect": 125}


@dataclass(frozen=True)
class Dialect:
    """The few instructions that the frame around a program needs."""

    constant: str
    address: str
    load: str
    store: str
    unless_equal: str
    jump: str
    call: str
    calls: dict[str, int]
    context: int
    """The word of a ucontext at which the registers start."""
    write_special: str = ""
    read_flags: str = ""


def _dialect(isa: Isa) -> Dialect:
    if isa.arch.startswith("riscv"):
        width, context = ("d", 22) if isa.register_size == 8 else ("w", 40)
        load, store = f"l{width} {{}}, {{offset}}({{}})", f"s{width} {{}}, 0({{}})"
        return Dialect(
            "li {}, {}", "lla {}, {}", load, store, "bne {}, {}, ok", "j", "li a7, {}; ecall", GENERIC_CALLS, context
        )
    common = ("ldr {}, ={}", "ldr {}, ={}", "ldr {}, [{}, #{offset}]", "str {}, [{}]", "cmp {}, {}; bne ok", "b")
    if isa.arch == "aarch64":
        return Dialect(*common, "mov x8, #{}; svc #0", GENERIC_CALLS, 23, "msr nzcv, {}", "mrs {}, nzcv")
    return Dialect(*common, "mov r7, #{}; svc #0", ARM_CALLS, 8, "msr APSR_nzcvqg, {}", "mrs {}, APSR")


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
    frame = Frame(assembler.isa, start)
    traps = sorted(
        {each.trap.signal for each in (*permitted, observed) if each.trap and each.registers}
        & set(signal.Signals.__members__)
    )
    finishes, trapped = observed.trap is None, bool(observed.trap and observed.registers)
    rivals = [each for each in permitted if each.registers and bool(each.trap) == trapped] if observed.registers else []
    registers, words = frame.telltales(observed, rivals)
    lines = [
        f'/* {title.replace("*/", "")}. A correct implementation prints "ok" and exits 0. */',
        *PREAMBLES[frame.isa.name],
        ".text",
        ".globl _start",
        *frame.function("_start"),
        *frame.memory(),
        *(frame.thread() if threaded else ()),
        *frame.handlers(traps),
        *frame.registers(program, registers),
        "",
        "/* The program. */",
        *(
            f"L{i}: " * (i in program.targets.values()) + assembler.spell(each)
            for i, each in enumerate(program.instructions)
        ),
        f"L{len(program)}:" * (len(program) in program.targets.values()),
        *(frame.check_end(observed, registers, words) if finishes else [f"{frame.dialect.jump} ok"]),
        *(frame.function("trap") if traps else ()),
        *(frame.check_trap(observed, registers, words) if trapped else ()),
        *frame.verdict("ok", "ok", 0),
        *frame.verdict("fault", f"FAULT: {title}", 1),
        *(frame.handler_data() if traps else ()),
    ]
    flush_left = ("/*", "_start:", "trap:", "ok", "fault", "L")
    return "".join(f"{line}\n" if not line or line.startswith(flush_left) else f"\t{line}\n" for line in lines)


class Frame:
    def __init__(self, isa: Isa, start: State) -> None:
        self.isa, self.start, self.dialect, self.name = isa, start, _dialect(isa), isa.registers.show
        self.arguments = [self.name(register) for register in isa.usual_registers]
        self.word = isa.register_size

    def constant(self, register: str, value: int | str) -> str:
        if isinstance(value, str):
            return self.dialect.address.format(register, value)
        return self.dialect.constant.format(register, hex(value) if value > 9 else value)

    def call(self, name: str, *arguments: int | str) -> Iterator[str]:
        yield "; ".join(map(self.constant, self.arguments, arguments))
        yield f"{self.dialect.call.format(self.dialect.calls[name])} /* {name} */"

    def function(self, name: str) -> list[str]:
        return [*[".thumb_func"] * (self.isa.name == "thumb"), f"{name}:"]

    def word_at(self, memory: bytes, at: int) -> int:
        return int.from_bytes(memory[at : at + self.word], "little")

    def memory(self) -> Iterator[str]:
        block, (pointer, value, *_) = self.isa.block, self.arguments
        yield f"/* Memory: mem is {block:#x}. */"
        yield from self.call("mmap", block + PAGE_OFFSETS[0], len(PAGE_OFFSETS) * PAGE, 3, 0x32, -1, 0)
        for at in range(0, len(self.start.memory), self.word):
            if word := self.word_at(self.start.memory, at):
                address = self.constant(pointer, block + self.start.window + at)
                yield f"{address}; {self.constant(value, word)}; {self.dialect.store.format(value, pointer)}"
        for offset, page in zip(PAGE_OFFSETS, self.start.pages, strict=True):
            if page is Page.READ_ONLY:
                yield from self.call("mprotect", block + offset, PAGE, 1)
            if page is Page.UNMAPPED:
                yield from self.call("munmap", block + offset, PAGE)

    def thread(self) -> Iterator[str]:
        yield "/* Once a second thread has existed, QEMU uses host atomics. */"
        yield from self.call("clone", 0x50F00, 0)
        yield self.constant(self.arguments[1], 0)
        yield self.dialect.unless_equal.format(*self.arguments[:2]).removesuffix("ok") + "1f"
        yield from self.call("exit", 0)
        yield "1:"

    def handlers(self, signals: Sequence[str]) -> Iterator[str]:
        if signals:
            yield f"/* Catch {', '.join(signals)}. */"
            yield from self.call("sigaltstack", "stack", 0)
        for name in signals:
            yield from self.call("rt_sigaction", signal.Signals[name].value, "action", 0, 8)

    def handler_data(self) -> Iterator[str]:
        yield from (".data", ".balign 8", "action: .dc.a trap, 0x08000004, 0, 0, 0", "stack: .dc.a space, 0, 65536")
        yield ".lcomm space, 65536"

    def registers(self, program: Program, watched: set[int]) -> Iterator[str]:
        yield "/* Registers. */"
        isa, values, scratch = self.isa, self.start.registers, self.arguments[0]
        used = program.registers | watched
        used |= {r for r, value in enumerate(values) if value}
        if isa.flags is not None:
            yield f"{self.constant(scratch, values[isa.flags])}; {self.dialect.write_special.format(scratch)}"
        for register in sorted(used - {isa.zero, isa.flags}, key=lambda r: self.name(r) != "sp"):
            if self.name(register) == "sp" and isa.flags is not None:
                yield f"{self.constant(scratch, values[register])}; mov sp, {scratch}"
            else:
                yield self.constant(self.name(register), values[register])

    def telltales(self, observed: Outcome, rivals: Sequence[Outcome]) -> tuple[set[int], set[int]]:
        """Registers and words of memory whose observed values rule out every permitted outcome."""
        registers: set[int] = set()
        words: set[int] = set()
        for rival in rivals:
            if rival.trap == observed.trap:
                differing = [r for r, value in enumerate(observed.registers) if value != rival.registers[r]]
                registers.update(differing[:1])
                spots = range(0, len(observed.memory) * (not differing), self.word)
                words.update(
                    [at for at in spots if self.word_at(observed.memory, at) != self.word_at(rival.memory, at)][:1]
                )
        return registers, words

    def check_end(self, observed: Outcome, registers: set[int], words: set[int]) -> Iterator[str]:
        yield "/* Did it end as no correct implementation can? */"
        one, other = [self.name(r) for r in self.isa.usual_registers if r not in registers][:2]
        for register in sorted(registers, key=lambda r: r != self.isa.flags):
            yield (
                self.dialect.read_flags.format(one)
                if register == self.isa.flags
                else f"{self._move} {one}, {self.name(register)}"
            )
            yield from self._require(one, other, observed.registers[register], flags=register == self.isa.flags)
        yield from self._check_memory(observed, words, one, other)

    def check_trap(self, observed: Outcome, registers: set[int], words: set[int]) -> Iterator[str]:
        assert observed.trap
        yield "/* Did it trap as no correct implementation can? */"
        number, info, context, one, other = self.arguments[:5]
        yield from self._require(number, other, signal.Signals.__members__.get(observed.trap.signal, 0))
        if observed.trap.address is not None:
            yield self.dialect.load.format(one, info, offset=16 if self.word == 8 else 12)
            yield from self._require(one, other, observed.trap.address)
        for register in registers:
            # A ucontext has no zero register on AArch64, and has the PC before the flags.
            slot = (
                {32: 31}.get(register, register)
                if self.isa.arch == "aarch64"
                else register + (register == self.isa.flags)
            )
            yield self.dialect.load.format(one, context, offset=(self.dialect.context + slot) * self.word)
            yield from self._require(one, other, observed.registers[register], flags=register == self.isa.flags)
        yield from self._check_memory(observed, words, one, other)

    @property
    def _move(self) -> str:
        return "mv" if self.isa.flags is None else "mov"

    def _check_memory(self, observed: Outcome, words: set[int], one: str, other: str) -> Iterator[str]:
        for at in sorted(words):
            address = self.constant(one, self.isa.block + self.start.window + at)
            yield f"{address}; {self.dialect.load.format(one, one, offset=0)}"
            yield from self._require(one, other, self.word_at(observed.memory, at))
        yield f"{self.dialect.jump} fault"

    def _require(self, register: str, scratch: str, value: int, flags: bool = False) -> Iterator[str]:
        if flags:
            yield f"{self.constant(scratch, self.isa.flags_mask)}; and {register}, {register}, {scratch}"
        yield f"{self.constant(scratch, int(value))}; {self.dialect.unless_equal.format(register, scratch)}"

    def verdict(self, label: str, text: str, status: int) -> Iterator[str]:
        text = "".join(character for character in text if character.isascii() and character not in '"\\')
        yield f"{label}:"
        yield from self.call("write", 1, f"{label}_text", len(text) + 1)
        yield from self.call("exit_group", status)
        yield f'.pushsection .rodata; {label}_text: .ascii "{text}\\n"; .popsection'
