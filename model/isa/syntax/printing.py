"""From instructions to the text that an assembler takes, and that reads back as the same instructions."""

from model.isa.encoding import shortened
from model.isa.program import Instruction, Program
from model.isa.riscv import RISCV64
from model.isa.templates import Label, fill, text_of


def show(instruction: Instruction, label: Label = "L{}".format) -> str:
    if instruction.length == 4:
        mnemonic, space, operands = text_of(instruction, label).partition(" ")
        return f"{mnemonic}.w{space}{operands}"
    if instruction.length == 2:
        # Only RISC-V has names for its short encodings, and RV64 has all those of RV32.
        short, values = shortened(RISCV64, instruction)[0]
        return fill(short.syntax, short.operands, values, label)
    return text_of(instruction, label)


def listing(program: Program) -> list[str]:
    """A line an instruction, and one more if a label stands at the end."""
    targets = set(program.targets.values())
    lines = [f"L{i}: {show(each)}" if i in targets else show(each) for i, each in enumerate(program.instructions)]
    return [*lines, f"L{len(program)}:"] if len(program) in targets else lines
