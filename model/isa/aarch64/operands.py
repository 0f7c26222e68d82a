"""AArch64's registers, and their places in an instruction."""

from model.isa import freedoms
from model.isa.hart import Hart
from model.isa.operands import Names, Operand, Role

ZR, SP, FLAGS = 31, 32, 33
_X = {n: f"x{n}" for n in range(31)}
_W = {n: f"w{n}" for n in range(31)}
_ALIASES = {29: "fp", 30: "lr"}

X = Names("an X register", _X | {ZR: "xzr"}, _ALIASES)
W = Names("a W register", _W | {ZR: "wzr"})
X_OR_SP = Names("an X register or SP", _X | {SP: "sp"}, _ALIASES)
W_OR_SP = Names("a W register or WSP", _W | {SP: "wsp"})
REGISTERS = Names("a register", _X | {ZR: "xzr", SP: "sp", FLAGS: "nzcv"}, _ALIASES, _W)

BASE = Operand("n", Role.BASE, X_OR_SP, shift=5, field=lambda register: min(register, 31))


def data(name: str, role: Role, size: int, pair: bool = False) -> Operand:
    """Rs, Rt or Rt2, as a W or an X register according to the size of its data."""
    shift = {"s": 16, "t": 0, "t2": 10}[name]
    return Operand(name, role, X if size == 8 else W, shift, pair=pair, half=name == "t2")


def base_address(hart: Hart, n: int) -> int:
    address = hart.get(n)
    if n == SP and address % 16 and hart.choose(freedoms.SP_ALIGNMENT) == "traps":
        hart.trap("SIGBUS", address)
    return address
