"""AArch64's registers, and their places in an instruction."""

from model.isa import freedoms
from model.isa.hart import Hart
from model.isa.operands import Names, Operand, Role

LR, ZR, SP, FLAGS = 30, 31, 32, 33
_X = {n: f"x{n}" for n in range(31)}
_W = {n: f"w{n}" for n in range(31)}
_ALIASES = {29: "fp", 30: "lr", 16: "ip0", 17: "ip1"}

X = Names("an X register", _X | {ZR: "xzr"}, _ALIASES)
W = Names("a W register", _W | {ZR: "wzr"})
X_OR_SP = Names("an X register or SP", _X | {SP: "sp"}, _ALIASES, codes={SP: 31})
W_OR_SP = Names("a W register or WSP", _W | {SP: "wsp"}, codes={SP: 31})
REGISTERS = Names("a register", _X | {ZR: "xzr", SP: "sp", FLAGS: "nzcv"}, _ALIASES, _W)

BASE = Operand("n", Role.BASE, X_OR_SP, "9:5")


def data(name: str, role: Role, size: int, pair: bool = False) -> Operand:
    """Rs, Rt or Rt2, as a W or an X register according to the size of its data."""
    bits = {"s": "20:16", "t": "4:0", "t2": "14:10"}[name]
    return Operand(name, role, X if size == 8 else W, bits, pair=pair, half=name == "t2")


def base_address(hart: Hart, n: int) -> int:
    address = hart.get(n)
    if n == SP and address % 16 and hart.choose(freedoms.SP_ALIGNMENT) == "traps":
        hart.trap("SIGBUS", address)
    return address
