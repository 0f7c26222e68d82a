"""RISC-V's registers, and their places in an instruction."""

from model.isa.operands import Names, Operand, Role

ABI_NAMES = (
    *("zero", "ra", "sp", "gp", "tp", "t0", "t1", "t2", "s0", "s1"),
    *(f"a{n}" for n in range(8)),
    *(f"s{n}" for n in range(2, 12)),
    *(f"t{n}" for n in range(3, 7)),
)
X = Names("a register", dict(enumerate(ABI_NAMES)), {n: f"x{n}" for n in range(32)}, {8: "fp"})

RD = Operand("rd", Role.RESULT, X, "11:7")
RS1 = Operand("rs1", Role.SOURCE, X, "19:15")
RS2 = Operand("rs2", Role.SOURCE, X, "24:20")
ADDRESS = Operand("rs1", Role.BASE, X, "19:15")
