"""AArch64's registers, and their places in an instruction."""

from functools import cache

from model.bits import mask, signed
from model.isa import freedoms
from model.isa.arm_common import CONDITIONS
from model.isa.hart import Hart
from model.isa.operands import Names, Numbers, Operand, Role
from model.isa.tables import Format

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
SHIFTS = Names("a shift", dict(enumerate(("lsl", "lsr", "asr", "ror"))), never_drawn=(1, 2, 3))
EXTENSIONS = Names("an extension", dict(enumerate(("uxtb", "uxth", "uxtw", "uxtx", "sxtb", "sxth", "sxtw", "sxtx"))))
UXTX = 3


def data(name: str, role: Role, size: int, pair: bool = False) -> Operand:
    """Rs, Rt or Rt2, as a W or an X register according to the size of its data."""
    bits = {"s": "20:16", "t": "4:0", "t2": "14:10"}[name]
    return Operand(name, role, X if size == 8 else W, bits, pair=pair, half=name == "t2")


def option(name: str, highest: int, bits: str = "", step: int = 1) -> Operand:
    """An immediate that is 0 in drawn programs."""
    return Operand(name, Role.OPTION, Numbers(0, highest, step, drawn=(0,)), bits)


@cache
def format_of(size: int, sp: str = "") -> Format:
    """For X or W registers. Those named in `sp` mean SP by the number 31, and the others the zero register."""
    usual, with_sp = (X, X_OR_SP) if size == 8 else (W, W_OR_SP)
    return Format(
        Operand("d", Role.RESULT, with_sp if "d" in sp else usual, "4:0"),
        Operand("n", Role.SOURCE, with_sp if "n" in sp else usual, "9:5"),
        Operand("m", Role.SOURCE, usual, "20:16"),
        Operand("a", Role.SOURCE, usual, "14:10"),
        Operand("t", Role.SOURCE, usual, "4:0"),
        Operand("shift", Role.OPTION, SHIFTS, "23:22"),
        Operand("cond", Role.OPTION, CONDITIONS, "15:12"),
        option("amount", 8 * size - 1, "15:10"),
    )


def sf(size: int) -> int:
    """The bit that selects X registers."""
    return 1 << 31 if size == 8 else 0


def extended(value: int, extension: int, amount: int) -> int:
    """The pseudocode ExtendReg."""
    size = 1 << extension % 4
    return (signed(value, size) if extension >= 4 else value & mask(size)) << amount


def base_address(hart: Hart, n: int) -> int:
    address = hart.get(n)
    if n == SP and address % 16 and hart.choose(freedoms.SP_ALIGNMENT) == "traps":
        hart.trap("SIGBUS", address)
    return address
