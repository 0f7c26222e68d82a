"""Each thread of a litmus test as a function in assembly, which leaves its final registers in memory."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from cross.assembly import Assembler
from cross.errors import CannotTest
from model.isa.program import Instruction
from model.isa.rows import Kind
from model.memory.contracts.calling import CONVENTIONS
from model.memory.litmus.parse import MOST_VARIABLES
from model.memory.litmus.test import Litmus, address_of


class ThreadSyntax(NamedTuple):
    """The instructions round a thread's code. {r} is a register."""

    enter: str
    leave: str
    load: str
    store: str
    constant: str
    fences: str
    """Two full ones, in case the emulator drops one."""


RISCV = ThreadSyntax(
    "addi sp, sp, -256",
    "addi sp, sp, 256; ret",
    "ld {r}, {at}({base})",
    "sd {r}, {at}({base})",
    "li {r}, {value}",
    "fence rw, rw; fence iorw, iorw",
)
ARM = ThreadSyntax(
    "sub sp, sp, #256; msr APSR_nzcvq, #0",
    "add sp, sp, #256; bx lr; .ltorg",
    "ldr {r}, [{base}, #{at}]",
    "str {r}, [{base}, #{at}]",
    "ldr {r}, ={value:#x}",
    "dmb ish; dsb sy",
)
SYNTAXES = {
    "riscv64": RISCV,
    "riscv32": RISCV._replace(load="lw {r}, {at}({base})", store="sw {r}, {at}({base})"),
    "arm": ARM,
    "aarch64": ARM._replace(enter="sub sp, sp, #256; msr nzcv, xzr", leave="add sp, sp, #256; ret; .ltorg"),
}


def saved_register(thread: int, register: int = 0) -> int:
    """The address at which a thread leaves a register. It lies behind the variables."""
    return address_of(MOST_VARIABLES) + 512 * thread + 8 * register


def renamed(instruction: Instruction, registers: Mapping[int, int]) -> Instruction:
    if any(operand.is_list for operand in instruction.variant.operands):
        raise CannotTest(f"`{instruction.variant.mnemonic}` has a list of registers. Write single loads and stores.")
    values = (registers.get(value, value) if each.is_register else value for each, value in instruction.operands())
    return Instruction(instruction.variant, tuple(values))


def thread_source(assembler: Assembler, test: Litmus, thread: int, label: str, fenced: bool) -> Iterator[str]:
    """If it is `fenced`, a fence follows each access."""
    isa, program, syntax = assembler.isa, test.programs[thread], SYNTAXES[assembler.isa.arch]
    shown = {place.number for place in test.registers_shown(thread)} - {isa.flags}
    used = shown | program.registers
    free = [register for register in isa.usual_registers if register not in used]
    if len(free) < 2:
        raise CannotTest(f"P{thread} leaves no two registers free.")
    # A signal may come at any time, so the stack pointer stays as it is, and another register stands in for it.
    pointer, stand_ins = free[0], {CONVENTIONS[isa.arch].stack: free[1]}

    def name(register: int) -> str:
        return isa.registers.show(stand_ins.get(register, register))

    def transfer(template: str, registers: set[int], base: str) -> list[str]:
        return [template.format(r=name(each), base=base, at=8 * each) for each in sorted(registers)]

    changed = {pointer, *(stand_ins.get(each, each) for each in used)} - {isa.zero}
    yield f"{label}: {syntax.enter}"
    yield from transfer(syntax.store, changed, "sp")
    for register in sorted(used - {isa.zero}):
        yield syntax.constant.format(r=name(register), value=test.registers(thread)[register])
    for index, each in enumerate(program.instructions):
        yield f"{label}_{index}: {assembler.spell(renamed(each, stand_ins), (label + '_{}').format)}"
        if fenced and each.variant.access and each.variant.kind is not Kind.LOAD_RESERVED:
            yield syntax.fences
    yield f"{label}_{len(program)}: {syntax.constant.format(r=name(pointer), value=saved_register(thread))}"
    yield from transfer(syntax.store, shown, name(pointer))
    yield from transfer(syntax.load, changed, "sp")
    yield syntax.leave
