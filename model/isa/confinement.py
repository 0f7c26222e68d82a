"""Makes sure, before a stranger's program runs, that it can touch nothing but the memory block."""

from model.isa.hart import BeyondModel, Hart
from model.isa.operands import Role
from model.isa.outcomes import executions
from model.isa.program import Program
from model.isa.state import State


def require_confined(program: Program, start: State, traits: frozenset[str]) -> None:
    """Raises BeyondModel otherwise. It does not count on traps, since emulators miss some."""
    if _addresses_are_known(program, Hart(program.isa, start)):
        return
    # An execution raises BeyondModel where it leaves the block. But it tells nothing of what comes after it stops.
    for hart, outcome, unconstrained in executions(program, start, traits):
        stopped = unconstrained or (outcome and outcome.trap and outcome.registers)
        if stopped and not _addresses_are_known(program, hart):
            raise BeyondModel("it computes an address after an instruction that may trap or is unpredictable")


def _addresses_are_known(program: Program, hart: Hart) -> bool:
    """Whether all that may yet run takes its address from registers as they are now. Raises if one is outside."""
    first, known = hart.pc, True
    for branch, target in reversed(program.targets.items()):
        if target < first <= branch:
            first = target
    for index in range(first, len(program)):
        instruction, settled = program.instructions[index], program.settled_at(index)
        earlier = program.instructions[first : settled + 1 if settled > index else index]
        bases = instruction.registers(Role.BASE) - {program.isa.zero}
        if not instruction.variant.access:
            continue
        is_simple = len(list(instruction.operands(Role.BASE))) == 1 and not instruction.variant.repeats_access
        if not is_simple or any(bases & each.written for each in earlier):
            known = False
        else:
            address = sum(map(hart.get, bases)) + (instruction.value(Role.OFFSET) or 0)
            hart.forbidden_bytes(address, instruction.variant.size, writes=True)
    return known
