"""Is this outcome permitted? Walks through the executions of a program until one explains it."""

from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

from model.isa import freedoms
from model.isa.hart import BeyondModel, Hart, Stalled, Trapped, Unconstrained
from model.isa.program import Program
from model.isa.rows import Kind
from model.isa.state import ENDLESS, Outcome, State, Trap

MOST_EXECUTIONS = 20_000
MOST_JUMPS = 2_000
"""Limits that keep a hand-written case from taking for ever. Past them there is no verdict."""
LONGEST_CONSTRAINED_LOOP = 16


class Execution(NamedTuple):
    hart: Hart
    outcome: Outcome | None
    """None if the execution cannot happen, or if anything may."""
    unconstrained: str = ""
    """Why anything may happen."""

    def explains(self, observed: Outcome) -> bool:
        return self.outcome == observed or bool(self.unconstrained)


def execute(program: Program, hart: Hart) -> Execution:
    """The one execution that the hart's script picks."""
    steps, trap = program.steps, None
    try:
        if program.targets:
            if not _run_with_branches(program, hart):
                return Execution(hart, None)
        else:
            for hart.pc, (step, values) in enumerate(steps):
                step(hart, *values)
            hart.pc = len(steps)
    except Trapped as trapped:
        trap = Trap(trapped.args[0], trapped.args[1], hart.pc)
        hart.operations += program.instructions[hart.pc].variant.feature is not None
    except Stalled:
        return Execution(hart, ENDLESS)
    except Unconstrained as reason:
        return Execution(hart, None, str(reason))
    return Execution(hart, Outcome(tuple(hart.registers), bytes(hart.memory), trap))


def executions(
    program: Program, start: State, traits: frozenset[str], witness: Outcome | None = None
) -> Iterator[Execution]:
    """Every execution, those that take the fewest unusual options first. May raise BeyondModel."""
    scripts: deque[tuple[int, ...]] = deque([()])
    beyond: BeyondModel | None = None
    for _ in range(MOST_EXECUTIONS):
        hart = Hart(program.isa, start, traits, scripts.popleft(), witness)
        try:
            yield execute(program, hart)
        except BeyondModel as error:
            beyond = error
        taken = tuple(option for _, option in hart.choices)
        for depth in range(len(hart.script), len(taken)):
            scripts.extend((*taken[:depth], other) for other in range(1, len(hart.choices[depth][0].options)))
        if not scripts or len(scripts) > MOST_EXECUTIONS:
            break
    if beyond or scripts:
        raise beyond or BeyondModel(f"it has more than {MOST_EXECUTIONS} executions")


def explain(program: Program, start: State, traits: frozenset[str], observed: Outcome) -> Execution | None:
    """An execution that ends in the observed outcome, or None if the outcome is forbidden."""
    for execution in executions(program, start, traits, observed):
        if execution.explains(observed):
            return execution
    return None


def _run_with_branches(program: Program, hart: Hart) -> bool:
    """False if it goes round a constrained loop for ever, which the architectures rule out."""
    spurious_failure = (freedoms.PAIRED_SC, freedoms.PAIRED_SC.options.index("fails"))
    visited: dict[object, int] = {}
    while hart.pc < len(program):
        step, values = program.steps[hart.pc]
        step(hart, *values)
        target, hart.jump_to = hart.jump_to, None
        if target is not None and target <= hart.pc:
            here = (hart.pc, tuple(hart.registers), bytes(hart.memory), hart.reservation)
            if here in visited:
                if spurious_failure in hart.choices[visited[here] :] and _constrained(
                    program, target, hart.pc
                ):
                    return False
                raise Stalled
            if len(visited) > MOST_JUMPS:
                raise BeyondModel(f"a loop runs more than {MOST_JUMPS} times")
            visited[here] = len(hart.choices)
        hart.pc = hart.pc + 1 if target is None else target
    return True


def _constrained(program: Program, first: int, last: int) -> bool:
    """A short loop of one load-reserved, one store-conditional and work on registers only."""
    kinds = [instruction.variant.kind for instruction in program.instructions[first : last + 1]]
    others = [kind for kind in kinds if kind not in (Kind.ARITHMETIC, Kind.BRANCH)]
    return len(kinds) <= LONGEST_CONSTRAINED_LOOP and others == [Kind.LOAD_RESERVED, Kind.STORE_CONDITIONAL]
