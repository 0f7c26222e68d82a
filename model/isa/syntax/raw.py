"""The operands of the directives that give an instruction by its bits."""

import re

from model.isa.encoding import length_of
from model.isa.riscv.operands import X
from model.isa.rows import Isa
from model.isa.syntax.expressions import evaluate
from model.isa.templates import SyntaxProblem

DATA_SIZES = {
    ".byte": 1,
    **dict.fromkeys((".half", ".hword", ".short", ".2byte"), 2),
    **dict.fromkeys((".word", ".long", ".int", ".4byte"), 4),
    **dict.fromkeys((".dword", ".xword", ".quad", ".8byte"), 8),
}
MAJOR_OPCODES = {
    **{"load": 0x03, "store": 0x23, "amo": 0x2F, "misc_mem": 0x0F, "system": 0x73},
    **{"op": 0x33, "op_32": 0x3B, "op_imm": 0x13, "op_imm_32": 0x1B},
    **{"custom_0": 0x0B, "custom_1": 0x2B, "custom_2": 0x5B, "custom_3": 0x7B},
}
INSN_FIELDS = {
    "r": ((0, 7), (12, 3), (25, 7), (7, 5), (15, 5), (20, 5)),
    "i": ((0, 7), (12, 3), (7, 5), (15, 5), (20, 12)),
    "s": ((0, 7), (12, 3), (20, 5), (15, 5), (7, 5), (25, 7)),
}
"""The lowest bit and the width of each operand of `.insn`, with `offset(base)` taken as `base, offset`."""


def numbers(arguments: str, size: int, symbols: dict[str, int]) -> list[int]:
    values = []
    for text in arguments.split(","):
        value = evaluate(text, symbols)
        if value is None or not 0 <= value < 1 << 8 * size:
            raise SyntaxProblem(f"{text.strip()[:40]!r} is no number of {8 * size} bits. Write the encoding in hex.")
        values.append(value)
    return values


def insn(isa: Isa, arguments: str, symbols: dict[str, int]) -> int:
    """The word that RISC-V's `.insn` stands for."""
    kind, _, rest = arguments.partition(" ")
    if not re.fullmatch("[a-z]+4?", kind) or kind in symbols:
        *length, word = numbers(arguments, 4, symbols)
        if length not in ([], [length_of(isa, word)]):
            raise SyntaxProblem("the length does not fit the encoding. Leave it out.")
        return word
    registers = {name: number for name in re.findall(r"\w+", rest) if (number := X.read(name)) is not None}
    operands = re.sub(r", ?([^,]*)\( ?([a-z]\w+) ?\)$", lambda at: f",{at[2]},{at[1] or 0}", rest).split(",")
    values = [evaluate(each, symbols | MAJOR_OPCODES | registers) for each in operands]
    if kind == "s" and values[-1] is not None:
        values[-1:] = [values[-1] & 31, values[-1] >> 5]
    fields, word = INSN_FIELDS.get(kind, ()), 0
    problem = SyntaxProblem("this .insn cannot be read. Use the format r, i or s, or write the encoding in hex.")
    if len(values) != len(fields):
        raise problem
    for value, (lowest, width) in zip(values, fields, strict=True):
        if value is None or not -(1 << width - 1) <= value < 1 << width:
            raise problem
        word |= (value & (1 << width) - 1) << lowest
    return word
