"""The assembly that a reproducer needs around a program, whatever its outcome: the start state and the exit."""

import signal
import textwrap
from collections.abc import Iterator, Sequence

from cross.abi import ABIS
from model.isa.program import Program
from model.isa.rows import Isa
from model.isa.state import PAGE, PAGE_OFFSETS, Page, State

SIGNALS = signal.Signals.__members__


class InstructionHarness:
    def __init__(self, isa: Isa, start: State) -> None:
        self.isa, self.start, self.abi, self.name = isa, start, ABIS[isa.arch], isa.registers.show
        self.arguments, self.word = self.abi.arguments, isa.register_size

    def number(self, value: int) -> str:
        offset = value - self.isa.block
        if abs(offset) <= 2 * PAGE:
            return f"mem{offset:+}" if offset else "mem"
        return hex(value) if value > 9 else str(value)

    def constant(self, register: str, value: int | str) -> str:
        if isinstance(value, str):
            return self.abi.address(register, value)
        return self.abi.constant(register, self.number(value))

    def call(self, name: str, *arguments: int | str) -> Iterator[str]:
        yield from map(self.constant, self.arguments, arguments)
        yield f"{self.abi.system_call(name)} /* {name} */"

    def function(self, name: str) -> list[str]:
        return [".thumb_func", f"{name}:"] if self.isa.name == "thumb" else [f"{name}:"]

    def word_at(self, memory: bytes, at: int) -> int:
        return int.from_bytes(memory[at : at + self.word], "little")

    def memory(self) -> Iterator[str]:
        block, (pointer, value, *_) = self.isa.block, self.arguments
        yield "/* Map three pages around mem, and set them up. */"
        yield from self.call("mmap", block + PAGE_OFFSETS[0], len(PAGE_OFFSETS) * PAGE, 3, 0x32, -1, 0)
        for at in range(0, len(self.start.memory), self.word):
            if word := self.word_at(self.start.memory, at):
                yield self.constant(pointer, block + self.start.window + at)
                yield self.constant(value, word)
                yield self.abi.store(value, pointer, 0)
        for offset, page in zip(PAGE_OFFSETS, self.start.pages, strict=True):
            if page is Page.READ_ONLY:
                yield from self.call("mprotect", block + offset, PAGE, 1)
            if page is Page.UNMAPPED:
                yield from self.call("munmap", block + offset, PAGE)

    def thread(self) -> Iterator[str]:
        yield from ("", "/* Start a thread that exits. From then on QEMU uses host atomics. */")
        yield from self.call("clone", 0x50F00, 0)
        yield self.constant(self.arguments[1], 0)
        yield self.abi.unless_equal(*self.arguments[:2], "parent")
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
            yield from (self.constant(scratch, values[isa.flags]), self.abi.write_flags(scratch))
        for register in sorted(used - {isa.zero, isa.flags}, key=lambda r: (self.name(r) != "sp", r)):
            if self.name(register) == "sp" and isa.flags is not None:
                yield from (self.constant(scratch, values[register]), f"mov sp, {scratch}")
            else:
                yield self.constant(self.name(register), values[register])
        # Without the jump, a translator would fold these constants into the program.
        yield self.abi.jump("test")

    def verdict(self, label: str, text: str, status: int) -> Iterator[str]:
        text = "".join(character for character in text if character.isascii() and character not in '"\\')
        yield f"{label}:"
        yield from self.call("write", 1, f"{label}_text", len(text) + 1)
        yield from self.call("exit_group", status)
        yield from (".pushsection .rodata", f"{label}_text:")
        parts = textwrap.wrap(f"{text}\\n", 56, drop_whitespace=False, break_long_words=False)
        yield from (f'.ascii "{part}"' for part in parts)
        yield ".popsection"
