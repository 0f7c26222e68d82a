"""Operations and steps as a stranger knows them: real instructions, and real calls."""

from cross.calls.source import call_text, pointee
from model.calls.rows import Row
from model.concurrency.instructions import own_instructions
from model.concurrency.operations import EXPECTED, Operation
from model.concurrency.trials import Step
from model.isa.program import Program
from model.isa.rows import Kind
from model.isa.syntax import listing


def title(operation: Operation) -> str:
    """The function, or the mnemonics."""
    code = operation.code
    if isinstance(code, Row):
        return code.function
    if isinstance(code, Program):
        accesses = (code.instructions[index].variant for index in own_instructions(operation))
        return "/".join(dict.fromkeys(variant.mnemonic for variant in accesses if variant.access))
    return operation.name


def step_lines(step: Step) -> list[str]:
    operation, code = step.operation, step.operation.code
    values = dict(zip(operation.arguments, map(hex, step.arguments), strict=True))
    if isinstance(code, Row):
        if code.bitmap:
            values = {name: str(step.operand % (8 * operation.size)) for name in values}
        operands = dict(zip("ab", values.values(), strict=False))
        setting = f"with {pointee(code)} *p = mem+{step.offset}"
        if code.writes_back:
            setting += f", old = {operands['a']}"
        return [call_text(code, e="&old", **operands), setting]
    if not isinstance(code, Program):
        return [code or "(nothing)"]
    operand = "storing" if operation.kind in (Kind.STORE, Kind.STORE_CONDITIONAL, Kind.COMPARE_AND_SWAP) else "operand"
    given = (f"{'expecting' if name == EXPECTED else operand} {value}" for name, value in values.items())
    lines = listing(code)
    return [*(lines[index] for index in own_instructions(operation)), ", ".join([f"on mem+{step.offset}", *given])]
