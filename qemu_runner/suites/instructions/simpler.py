"""Simpler forms of a case, for the steps of shrinking that follow Hypothesis's own."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

from model.isa.hart import BeyondModel, Hart
from model.isa.operands import Role
from model.isa.outcomes import execute
from model.isa.program import Instruction, Program
from model.isa.state import ALL_WRITABLE, State
from qemu_runner.suites.instructions.case import POINTER_REACH, Case

DATA = (Role.SOURCE, Role.RESULT, Role.EXCHANGED, Role.STATUS)


def simpler_cases(case: Case) -> Iterator[Case]:
    program, start = case.program, case.start
    for index in reversed(range(len(program))) if len(program) > 1 else ():
        yield replace(case, program=program.without(index))
    yield from _folded(case)
    for state in _simpler_states(program, start):
        if state != start:
            yield replace(case, start=state)
    for index, instruction in enumerate(program.instructions):
        for other in _plainer(program, instruction):
            yield replace(case, program=program.replacing(index, other))
    yield from _with_one_pointer(case)
    yield from _unaliased(case)
    yield from _renamed(case)


def _folded(case: Case) -> Iterator[Case]:
    """With an instruction that only prepares a value replaced by its effect on the start state."""
    program, start = case.program, case.start
    for index, instruction in enumerate(program.instructions[:-1]):
        with suppress(BeyondModel):
            alone = Program(program.isa, (instruction,))
            outcome = None if alone.targets else execute(alone, Hart(program.isa, start)).outcome
            if outcome and not outcome.trap and outcome[:2] != start[:2]:
                after = start._replace(registers=outcome.registers, memory=outcome.memory)
                yield replace(case, program=program.without(index), start=after)


def _with_one_pointer(case: Case) -> Iterator[Case]:
    """With the first instruction's base register in place of a later one."""
    first = case.program.instructions[0].value(Role.BASE)
    for index, instruction in enumerate(case.program.instructions):
        for place, (operand, base) in enumerate(instruction.operands()):
            if operand.role is Role.BASE and first is not None and base != first:
                yield replace(case, program=case.program.replacing(index, instruction.replacing(place, first)))


def _unaliased(case: Case) -> Iterator[Case]:
    """With a register of its own for an operand that shares one, so that any aliasing left is needed."""
    program, registers = case.program, case.start.registers
    free = next((register for register in program.isa.usual_registers if register not in program.registers), None)
    for index, instruction in enumerate(program.instructions):
        for place, (operand, old) in enumerate(instruction.operands()):
            named = [r for each in program.instructions for o, r in each.operands() if o.is_register]
            if free is not None and operand.role in DATA and not operand.pair and named.count(old) > 1:
                start = case.start._replace(registers=(*registers[:free], registers[old], *registers[free + 1 :]))
                yield replace(case, program=program.replacing(index, instruction.replacing(place, free)), start=start)


def _simpler_states(program: Program, start: State) -> Iterator[State]:
    isa = program.isa
    used = program.registers
    bases = {register for each in program.instructions for register in each.registers(Role.BASE)}
    pointers = {register for register in bases if abs(start.registers[register] - isa.block) < POINTER_REACH}

    def with_registers(changes: dict[int, int]) -> State:
        return start._replace(registers=tuple(changes.get(r, value) for r, value in enumerate(start.registers)))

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
    data = {
        r: value.to_bytes(8, "little") for r, value in enumerate(start.registers) if r not in {*pointers, isa.flags}
    }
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
    """An earlier variant of the same row that takes the same operands; or a default operand."""
    variant = instruction.variant
    for other in program.isa.under_test if variant.feature else ():
        if other is variant:
            break
        if (other.family, other.feature, other.operands) == (variant.family, variant.feature, variant.operands):
            yield Instruction(other, instruction.values)
    for index, (operand, value) in enumerate(instruction.operands()):
        if operand.role is Role.OPTION and value != operand.default and operand.default in operand.domain:
            yield instruction.replacing(index, operand.default)


def _renamed(case: Case) -> Iterator[Case]:
    """With one register, or one pair, replaced by the first usual one that is free."""
    program, usual = case.program, case.program.isa.usual_registers
    used = program.registers
    paired = {value for each in program.instructions for operand, value in each.operands() if operand.pair}
    for old in sorted(used - {first + 1 for first in paired}):
        width = 1 + (old in paired)
        free = (new for new in usual if new % width == 0 and not used & {new, new + width - 1})
        new = next(free, None)
        if new is None or (old in usual and usual.index(old) < usual.index(new)) or old + width - 1 not in used:
            continue
        names = {old + second: new + second for second in range(width)}
        registers = list(case.start.registers)
        for source, target in names.items():
            registers[target], registers[source] = registers[source], 0
        instructions = tuple(
            Instruction(each.variant, tuple(names.get(v, v) if o.is_register else v for o, v in each.operands()))
            for each in program.instructions
        )
        yield replace(
            case, program=Program(program.isa, instructions), start=case.start._replace(registers=tuple(registers))
        )
