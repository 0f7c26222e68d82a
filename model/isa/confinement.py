"""Makes sure, before a stranger's program runs, that it can touch nothing but the memory block."""

from model.isa.hart import BeyondModel, Hart
from model.isa.operands import Role
from model.isa.outcomes import executions
from model.isa.program import Program
from model.isa.state import State


def require_confined(program: Program, start: State, traits: frozenset[str]) -> None:
    """Raises BeyondModel otherwise. It does not count on traps, since emulators miss some."""
    last_computed = -1
    for index, instruction in enumerate(program.instructions):
        base, settled = instruction.value(Role.BASE), program.settled_at(index)
        if base is None:
            continue
        earlier = program.instructions[: settled + 1 if settled > index else index]
        if base != program.isa.zero and any(base in each.written for each in earlier):
            last_computed = settled
        else:
            address = start.registers[base] + (instruction.value(Role.OFFSET) or 0)
            Hart(program.isa, start).forbidden_bytes(address, instruction.variant.size, writes=True)
    for hart, outcome, unconstrained in executions(program, start, traits) if last_computed >= 0 else ():
        if (unconstrained or (outcome and outcome.trap and outcome.registers)) and hart.pc < last_computed:
            raise BeyondModel("it computes an address after an instruction that may trap or is unpredictable")
