"""The registers and conditions of 32-bit Arm. The PC is left out: no atomic instruction may name it."""

from dataclasses import replace
from typing import Final

from model.isa.arm_common import ALWAYS, CONDITIONS, condition_holds
from model.isa.hart import Hart
from model.isa.operands import Names, Operand, Role
from model.isa.rows import Isa, Restriction, Variant

SP, LR, FLAGS = 13, 14, 15
_SPELLINGS: Final = (
    {n: f"r{n}" for n in range(13)} | {SP: "sp", LR: "lr"},
    {SP: "r13", LR: "r14", 9: "sb", 10: "sl", 11: "fp", 12: "ip"},
)
R = Names("a register from r0 to r14", *_SPELLINGS)
R_BUT_SP = Names(
    "a register other than SP and PC", *({n: s for n, s in names.items() if n != SP} for names in _SPELLINGS)
)
REGISTERS = Names("a register", _SPELLINGS[0] | {FLAGS: "apsr"}, _SPELLINGS[1])

BASE = Operand("n", Role.BASE, R, shift=16)
CONDITION = Operand("cond", Role.OPTION, CONDITIONS, shift=28, default=ALWAYS)


def is_thumb(isa: Isa) -> bool:
    return isa.name == "thumb"


def conditional(variant: Variant) -> Variant:
    """The A32 form, which has a condition after its mnemonic. Thumb would need an IT block."""

    def execute(hart: Hart, condition: int, *values: int) -> None:
        if condition == ALWAYS or condition_holds(condition, hart.get(FLAGS)):
            variant.execute(hart, *values)

    def restriction(condition: int, *values: int) -> Restriction | None:
        return variant.restriction(*values)

    syntax = variant.syntax.replace(" ", "<{cond}> ", 1)
    operands = (CONDITION, *variant.operands)
    return replace(variant, syntax=syntax, operands=operands, execute=execute, restriction=restriction)
