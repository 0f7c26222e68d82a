"""From litmus tests to the requests that server.c runs, and from its answers to final states."""

import struct
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from cross.assembly import Assembler, source
from cross.elf import Elf
from cross.errors import CannotTest
from cross.guest import CREW, GUEST_FLAGS, RUNTIME, sources_in
from cross.toolchain import Toolchain
from model.isa import ISAS
from model.isa.program import Instruction
from model.isa.rows import Kind
from model.memory.contracts.calling import CONVENTIONS
from model.memory.events import Cell
from model.memory.litmus.parse import MOST_VARIABLES
from model.memory.litmus.test import FIRST_VARIABLE, SPACING, Litmus, Place, State, address_of

MOST_THREADS, MOST_SPANS, STATE_BYTES = 4, 64, 512
"""As in server.c."""
REGISTER_FILES = address_of(MOST_VARIABLES)
"""Where each thread leaves its registers."""
FILE_SIZE = 512
AREA_SIZE = SPACING * MOST_VARIABLES + FILE_SIZE * MOST_THREADS


class Frame(NamedTuple):
    """What surrounds a thread's code. {r} is a register, {at} an offset and {p} a pointer."""

    enter: str
    save: str
    restore: str
    leave: str
    set: str
    """From {value}, or from its quarters {0} to {3}."""
    store: str
    fences: str = "dmb ish; dsb sy"
    """Two full ones, in case the emulator drops one."""


def _riscv(letter: str) -> Frame:
    access = letter + " {r}, {at}"
    return Frame(
        "addi sp, sp, -256",
        f"s{access}(sp)",
        f"l{access}(sp)",
        "addi sp, sp, 256; ret",
        "li {r}, {value}",
        f"s{access}({{p}})",
        "fence rw, rw; fence iorw, iorw",
    )


FRAMES = {
    "riscv64": _riscv("d"),
    "riscv32": _riscv("w"),
    "aarch64": Frame(
        "sub sp, sp, #256; msr nzcv, xzr",
        "str {r}, [sp, #{at}]",
        "ldr {r}, [sp, #{at}]",
        "add sp, sp, #256; ret",
        "movz {r}, #{0}; movk {r}, #{1}, lsl 16; movk {r}, #{2}, lsl 32; movk {r}, #{3}, lsl 48",
        "str {r}, [{p}, #{at}]",
    ),
    "arm": Frame(
        "sub sp, sp, #256; msr APSR_nzcvq, #0",
        "str {r}, [sp, #{at}]",
        "ldr {r}, [sp, #{at}]",
        "add sp, sp, #256; bx lr",
        "movw {r}, #{0}; movt {r}, #{1}",
        "str {r}, [{p}, #{at}]",
    ),
}


class Built(NamedTuple):
    test: Litmus
    code: bytes
    entries: Sequence[int]

    @property
    def places(self) -> list[Place]:
        return sorted({*self.test.shown, *self.test.filter.places})

    def span(self, place: Place) -> Cell:
        if place.variable:
            return self.test.cell_of(place)
        address = REGISTER_FILES + FILE_SIZE * place.thread + 8 * place.number
        return Cell(address, min(self.test.type_of(place).size, 8))

    def request(self, seconds: float, runs: int, reorderings: int, seed: int) -> bytes:
        """It runs until the time is up, or until the test has its runs and the control its reorderings."""
        spans, memory = [self.span(place) for place in self.places], self.test.memory()
        if len(spans) > MOST_SPANS or sum(size for _, size in spans) > STATE_BYTES:
            raise CannotTest(f"a final state may have at most {MOST_SPANS} parts and {STATE_BYTES} bytes.")
        sizes = (FIRST_VARIABLE, AREA_SIZE, len(memory), len(self.code), len(spans))
        entries = (*self.entries, *[0] * MOST_THREADS)[:MOST_THREADS]
        words = [len(self.entries), seed, int(seconds * 1e6), runs, reorderings, *sizes, *entries]
        words += [word for span in spans for word in span] + [0, 0] * (MOST_SPANS - len(spans))
        return struct.pack(f"<{len(words)}I", *words) + memory + self.code

    def read(self, answer: bytes) -> tuple[Counter[State], int]:
        """How often each state that passes the test's filter was seen, and how often the control reordered."""
        reorderings, answer = int.from_bytes(answer[:4], "little"), answer[4:]
        test, layout = self.test, "<I" + "".join(f"{self.span(place).size}s" for place in self.places)
        if not answer or len(answer) % struct.calcsize(layout):
            raise CannotTest("the emulator's answer makes no sense.")
        seen: Counter[State] = Counter()
        for count, *values in struct.iter_unpack(layout, answer):
            parts = zip(self.places, values, strict=True)
            state = {place: test.type_of(place).cut(int.from_bytes(raw, "little")) for place, raw in parts}
            if test.filter.holds(state):
                seen[tuple((place, state[place]) for place in test.shown)] += count
        return seen, reorderings


def server(toolchain: Toolchain) -> Path:
    return toolchain.build(RUNTIME | CREW | sources_in(__name__, "server.c"), GUEST_FLAGS)


def build(assembler: Assembler, tests: Sequence[Litmus], fenced: Collection[int] = ()) -> list[Built]:
    """All in one run of the toolchain. The threads in `fenced` get a fence after each access. Raises CannotTest."""
    if any(len(test.programs) > MOST_THREADS for test in tests):
        raise CannotTest(f"at most {MOST_THREADS} threads can be run.")
    lines, labels = [], []
    for number, test in enumerate(tests):
        for thread in range(len(test.programs)):
            labels.append(f".L{number}_{thread}")
            lines += [labels[-1] + ":", *_thread(assembler, test, thread, labels[-1], thread in fenced)]
    table = [".Lend: nop", '.section .labels, "a"', *(f".long {each} - _start" for each in (*labels, ".Lend"))]
    elf = Elf(assembler.toolchain.link({"litmus.s": source(assembler.isa, lines + table)}))
    text, offsets, built = elf.section(".text"), elf.words(".labels"), []
    for test in tests:
        own, offsets = offsets[: len(test.programs) + 1], offsets[len(test.programs) :]
        built.append(Built(test, text[own[0] : own[-1]], [offset - own[0] for offset in own[:-1]]))
    return built


def renamed(instruction: Instruction, registers: Mapping[int, int]) -> Instruction:
    values = (registers.get(value, value) if each.is_register else value for each, value in instruction.operands())
    return Instruction(instruction.variant, tuple(values))


def _thread(assembler: Assembler, test: Litmus, thread: int, label: str, fenced: bool) -> Iterator[str]:
    arch = assembler.toolchain.arch
    isa, frame, stack, program = ISAS[arch], FRAMES[arch], CONVENTIONS[arch].stack, test.programs[thread]
    places = (*test.shown, *test.filter.places)
    shown = {place.number for place in places if not place.variable and place.thread == thread} - {isa.flags}
    used = shown.union(*(each.registers() for each in program.instructions))
    free = [register for register in isa.usual_registers if register not in used]
    if len(free) < 2:
        raise CannotTest(f"P{thread} leaves no two registers free.")
    pointer, spare = free[:2]

    def real(register: int) -> int:
        """A signal may come at any time, so the stack pointer stays as it is."""
        return spare if register == stack else register

    def spell(template: str, register: int, slot: int = 0, value: int = 0) -> str:
        value &= isa.register_mask
        quarters = (value >> shift & 0xFFFF for shift in range(0, 64, 16))
        names = {"r": isa.registers.show(real(register)), "p": isa.registers.show(pointer)}
        return template.format(*quarters, at=8 * slot, value=value, **names)

    changed = sorted({pointer, *map(real, used)} - {isa.zero})
    yield frame.enter
    yield from (spell(frame.save, register, register) for register in changed)
    yield from (spell(frame.set, each, value=test.registers(thread)[each]) for each in sorted(used - {isa.zero}))
    for index, each in enumerate(program.instructions):
        yield f"{label}_{index}: {assembler.spell(renamed(each, {stack: spare}), (label + '_{}').format)}"
        if fenced and each.variant.access and each.variant.kind is not Kind.LOAD_RESERVED:
            yield frame.fences
    yield f"{label}_{len(program)}: " + spell(frame.set, pointer, value=REGISTER_FILES + FILE_SIZE * thread)
    yield from (spell(frame.store, register, register) for register in sorted(shown))
    yield from (spell(frame.restore, register, register) for register in changed)
    yield frame.leave
