"""Simpler forms of a case, in the respects that Hypothesis did not draw.

Those are the start state, which came from a seed; the variant and the pattern that the program was drawn for;
and single instructions within a pattern.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

from model.isa.hart import BeyondModel, Hart
from model.isa.operands import Role
from model.isa.outcomes import execute
from model.isa.program import Instruction, Program
from model.isa.state import ALL_WRITABLE, State
from qemu_runner.suites.instructions.blame import Failure
from qemu_runner.suites.instructions.case import POINTER_REACH, InstructionCase


def simpler_cases(failure: Failure) -> Iterator[InstructionCase]:
    program, start = failure.program, failure.start
    case = InstructionCase(program, start)
    for index in reversed(range(len(program))) if len(program) > 1 else ():
        yield replace(case, program=program.without(index))
    yield from _folded(case)
    for state in _simpler_states(program, start):
        if state != start:
            yield replace(case, start=state)
    for index, instruction in enumerate(program.instructions):
        for other in _plainer(program, instruction):
            yield replace(case, program=program.replacing(index, other))


def _folded(case: InstructionCase) -> Iterator[InstructionCase]:
    """With an instruction that only prepares a value replaced by its effect on the start state."""
    program, start = case.program, case.start
    for index, instruction in enumerate(program.instructions[:-1]):
        with suppress(BeyondModel):
            alone = Program(program.isa, (instruction,))
            outcome = None if alone.targets else execute(alone, Hart(program.isa, start)).outcome
            if outcome and not outcome.trap and outcome[:2] != start[:2]:
                after = start._replace(registers=outcome.registers, memory=outcome.memory)
                yield replace(case, program=program.without(index), start=after)


def _simpler_states(program: Program, start: State) -> Iterator[State]:
    isa = program.isa
    used = program.registers
    bases = {register for each in program.instructions for register in each.registers(Role.BASE)}
    pointers = {register for register in bases if abs(start.registers[register] - isa.block) < POINTER_REACH}

    def with_registers(changes: dict[int, int]) -> State:
        registers = list(start.registers)
        for register, value in changes.items():
            registers[register] = value
        return State(tuple(registers), start.memory, start.window, start.pages)

    yield start._replace(pages=ALL_WRITABLE)
    yield with_registers({register: 0 for register in isa.registers.values if register not in used})
    for size in (len(start.memory), 64, 16, 4, 1):
        for at in range(0, len(start.memory), size):
            if any(start.memory[at : at + size]):
                yield start._replace(memory=start.memory[:at] + bytes(size) + start.memory[at + size :])
    for register, value in enumerate(start.registers):
        smaller = [0] if register in pointers or register == isa.flags else [0, 1, *_with_simpler_byte(value)]
        yield from (with_registers({register: other}) for other in smaller if other < value)
    # Values that must stay equal, as a compare value and memory do, can only be changed together.
    not_data = {*pointers, isa.flags}
    data = {r: value.to_bytes(8, "little") for r, value in enumerate(start.registers) if value and r not in not_data}
    for byte in sorted(set(start.memory + b"".join(data.values())), reverse=True):
        for other in (each for each in (0, 1, 0x80) if each < byte != 0xFF or each < min(byte, 2)):
            table = bytes.maketrans(bytes([byte]), bytes([other]))
            changes = {r: int.from_bytes(value.translate(table), "little") for r, value in data.items()}
            yield with_registers(changes)._replace(memory=start.memory.translate(table))
    lowest = min((start.registers[pointer] - isa.block for pointer in pointers), default=0)
    for distance in dict.fromkeys(lowest // step * step for step in (1, 4, 8, 16)):
        if 0 < distance < len(start.memory) and start.pages == ALL_WRITABLE:
            moved = with_registers({pointer: start.registers[pointer] - distance for pointer in pointers})
            yield moved._replace(memory=start.memory[distance:] + bytes(distance))
    for pointer in pointers:
        for offset in (0, 1):
            if 0 <= offset < start.registers[pointer] - isa.block or start.registers[pointer] < isa.block:
                yield with_registers({pointer: isa.block + offset})


def _with_simpler_byte(value: int) -> Iterator[int]:
    yield value & 0xFFFF_FFFF
    for shift in range(0, value.bit_length(), 8):
        yield value & ~(0xFF << shift)


def _plainer(program: Program, instruction: Instruction) -> Iterator[Instruction]:
    """An earlier variant of the same row that takes the same operands."""
    variant = instruction.variant
    for other in program.isa.under_test if variant.feature else ():
        if other is variant:
            break
        if (other.family, other.feature, other.operands) == (variant.family, variant.feature, variant.operands):
            yield Instruction(other, instruction.values)
