"""The further 32-bit Arm instructions that compilers use, as objdump spells them in A32 and in Thumb."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import product

from model import bits
from model.bits import Combine, mask, signed
from model.isa.arm.operands import BASE, FLAGS, LR, SP, R, conditional
from model.isa.arm_common import BARRIER_OPTIONS, NZCV, C, N, V, Z, add_with_carry, may_be_misaligned
from model.isa.forms import ANY_NUMBER, IMMEDIATE, Forms, Operands, do_nothing
from model.isa.hart import RELAXED, Access, Hart
from model.isa.operands import TARGET, Names, Operand, Role
from model.isa.rows import Isa, Kind, Row, Variant

PC = 16
WORD = Access(4, RELAXED, may_be_misaligned, atomic=False)
SHIFTS = ("lsl", "lsr", "asr", "ror")


class RegisterList:
    """`{r4, lr}`, written `r4.lr` so that it is one word. Its value has a bit for each register."""

    values = ()

    def read(self, text: str) -> int | None:
        registers = [PC if name == "pc" else R.read(name) for name in text.split(".")]
        return None if None in registers else sum(1 << each for each in registers if each is not None)

    def show(self, value: int) -> str:
        return ".".join("pc" if each == PC else R.show(each) for each in range(PC + 1) if value >> each & 1)

    def __contains__(self, value: int) -> bool:
        return value > 0


form = Operands(
    *(Operand(name, Role.RESULT, R) for name in ("d", "d2")),
    *(Operand(name, Role.SOURCE, R) for name in ("a", "m", "s")),
    *(Operand(name, Role.OPTION, ANY_NUMBER) for name in ("amount", "width")),
    Operand("index", Role.BASE, R),
    Operand("offset", Role.OFFSET, ANY_NUMBER),
    Operand("shift", Role.OPTION, Names("a shift", dict(enumerate(SHIFTS)))),
    Operand("list", Role.OPTION, RegisterList()),
    Operand("option", Role.OPTION, BARRIER_OPTIONS, default=0b1111),
    *(BASE, IMMEDIATE, TARGET),
)


def shifted(value: int, shift: int, amount: int) -> tuple[int, bool | None]:
    """The result and the carry, if there is one, as the pseudocode Shift_C gives them."""
    if amount == 0:
        return value, None
    if SHIFTS[shift] == "lsl":
        return value << amount & mask(4), bool(value << amount >> 32 & 1)
    if SHIFTS[shift] == "ror":
        value = bits.rotate_right(value, amount, 4) & mask(4)
        return value, bool(value >> 31)
    value = signed(value, 4) if SHIFTS[shift] == "asr" else value
    return value >> amount & mask(4), bool(value >> amount - 1 & 1)


SECOND_OPERANDS: dict[str, Callable[..., tuple[int, bool | None]]] = {
    "#{imm}": lambda hart, value: (value & mask(4), None),
    "{m}<, {shift} #{amount}>": lambda hart, m, shift, amount: shifted(hart.get(m), shift, amount),
    "{m}, {shift} {s}": lambda hart, m, shift, s: shifted(hart.get(m), shift, hart.get(s) & 0xFF),
}


@dataclass(frozen=True)
class DataProcessing:
    name: str
    combine: Combine | None = None
    """Of a logical operation."""
    summands: Callable[[int, int], tuple[int, int]] = lambda a, b: (a, b)
    carry: int | None = 0
    """Into the sum. None for the carry flag."""
    comparing: str = ""
    """Its form that only sets the flags."""
    unary: bool = False

    def compute(self, flags: bool, hart: Hart, d: int | None, a: int, b: int, carry: bool | None) -> None:
        if self.combine:
            result = self.combine(a, b, 4) & mask(4)
            changed, nzcv = N | Z | C * (carry is not None), N * (result >> 31) | Z * (result == 0) | C * bool(carry)
        else:
            carry_in = bool(hart.get(FLAGS) & C) if self.carry is None else self.carry
            changed, (result, nzcv) = N | Z | C | V, add_with_carry(*self.summands(a, b), carry_in, 4)
        if d is not None:
            hart.set(d, result)
        if flags:
            hart.set(FLAGS, hart.get(FLAGS) & ~changed | nzcv & NZCV)

    def execute(self, first: str, second: str, flags: bool, hart: Hart, *values: int) -> None:
        registers, rest = values[: first.count("{")], values[first.count("{") :]
        a = 0 if self.unary else hart.get(registers[-1])
        d = registers[0] if "{d}" in first else None
        self.compute(flags, hart, d, a, *SECOND_OPERANDS[second](hart, *rest))

    def variants(self, isa: Isa) -> Iterator[Variant]:
        # Thumb leaves out a first source that is also the result.
        firsts = ("{d}",) if self.unary else ("{d}, {a}", "{d}")
        shapes = [(self.name + s, first, bool(s)) for s in ("", "s") for first in firsts]
        shapes += [(self.comparing, "{a}", True)] * bool(self.comparing)
        for (name, first, flags), second in product(shapes, SECOND_OPERANDS):
            yield conditional(form(f"{name} {first}, {second}", partial(self.execute, first, second, flags)))


MOVE = DataProcessing("mov", bits.swap, unary=True)


def computations(isa: Isa) -> Iterator[Variant]:
    def shift(kind: int, flags: bool, by_register: bool, hart: Hart, *values: int) -> None:
        d, m, amount = values[0], values[-2], hart.get(values[-1]) & 0xFF if by_register else values[-1]
        MOVE.compute(flags, hart, d, 0, *shifted(hart.get(m), kind, amount))

    def extend(size: int, extends_sign: bool, hart: Hart, d: int, m: int) -> None:
        hart.set(d, signed(hart.get(m), size) if extends_sign else hart.get(m) & mask(size))

    def extend_and_add(size: int, extends_sign: bool, hart: Hart, d: int, a: int, m: int) -> None:
        summand = hart.get(a)
        extend(size, extends_sign, hart, d, m)
        hart.set(d, hart.get(d) + summand)

    for (kind, name), s, first, last in product(
        enumerate(SHIFTS), ("", "s"), ("{d}, {m}", "{d}"), ("#{amount}", "{s}")
    ):
        yield form(f"{name}{s} {first}, {last}", partial(shift, kind, bool(s), last == "{s}"))
    for sign, (letter, size) in product("us", (("b", 1), ("h", 2))):
        yield form(f"{sign}xt{letter} {{d}}, {{m}}", partial(extend, size, sign == "s"))
        yield form(f"{sign}xta{letter} {{d}}, {{a}}, {{m}}", partial(extend_and_add, size, sign == "s"))
    yield form("movw {d}, #{imm}", lambda hart, d, value: hart.set(d, value))
    yield form("movt {d}, #{imm}", lambda hart, d, value: hart.set(d, hart.get(d) & 0xFFFF | value << 16))
    yield form("clz {d}, {m}", lambda hart, d, m: hart.set(d, 32 - hart.get(m).bit_length()))
    yield form("mul {d}, {a}, {m}", lambda hart, d, a, m: hart.set(d, hart.get(a) * hart.get(m)))
    yield form(
        "ubfx {d}, {m}, #{amount}, #{width}",
        lambda hart, d, m, lsb, width: hart.set(d, hart.get(m) >> lsb & (1 << width) - 1),
    )


ADDRESSINGS = {
    "offset": "[{n}<, #{offset}>]",
    "pre": "[{n}, #{offset}]!",
    "post": "[{n}], #{offset}",
    "index": "[{n}, {index}<, lsl #{amount}>]",
}


@dataclass(frozen=True)
class Transfer:
    """A plain load or store in every addressing mode. A doubleword is two accesses."""

    name: str
    size: int
    extends_sign: bool = False
    count: int = 1

    def execute(self, access: Access, mode: str, hart: Hart, t: int, n: int, offset: int, by: int = 0) -> None:
        base = hart.get(n)
        offset = hart.get(offset) << by if mode == "index" else offset
        for half in range(self.count):
            address = base + offset * (mode != "post") + 4 * half & mask(4)
            if self.name.startswith("st"):
                hart.store(address, access, hart.get(t + half))
            else:
                value = hart.load(address, access)
                hart.set(t + half, signed(value, self.size) if self.extends_sign else value)
        if mode in ("pre", "post"):
            hart.set(n, base + offset)

    def variants(self, isa: Isa) -> Iterator[Variant]:
        kind, t = (Kind.STORE, "m") if self.name.startswith("st") else (Kind.LOAD, "d")
        access = replace(WORD, size=self.size)
        for mode, addressing in ADDRESSINGS.items():
            syntax = f"{self.name} {{{t}}}{f'<, {{{t}+1}}>' * (self.count - 1)}, {addressing}"
            variant = form(syntax, partial(self.execute, access, mode), kind, access, mode in ("pre", "post"))
            first, *others = variant.operands
            yield conditional(replace(variant, operands=(replace(first, pair=self.count == 2), *others)))


def barriers(isa: Isa) -> Iterator[Variant]:
    yield form("dsb <{option}>", lambda hart, n: hart.fence(f"dsb {BARRIER_OPTIONS.show(n)}"), Kind.FENCE)
    yield form("isb <sy>", lambda hart: hart.fence("isb"), Kind.FENCE)


def linkage(isa: Isa) -> Iterator[Variant]:
    def jump(hart: Hart, address: int) -> None:
        hart.branch(True, address & ~1)

    def call(hart: Hart, address: int) -> None:
        jump(hart, address)
        hart.set(LR, hart.following)

    def multiple(loads: bool, below: bool, back: bool, hart: Hart, n: int, chosen: int) -> None:
        registers = [each for each in range(PC + 1) if chosen >> each & 1]
        base, length = hart.get(n), 4 * len(registers)
        for place, register in enumerate(registers):
            address = base - length * below + 4 * place
            if not loads:
                hart.store(address, WORD, hart.get(register))
            elif register == PC:
                jump(hart, hart.load(address, WORD))
            else:
                hart.set(register, hart.load(address, WORD))
        if back:
            hart.set(n, base - length if below else base + length)

    for name, loads, back in (("ldm", True, ""), ("ldm", True, "!"), ("stm", False, ""), ("stm", False, "!")):
        execute = partial(multiple, loads, False, bool(back))
        yield form(f"{name} {{n}}{back}, {{list}}", execute, Kind.LOAD, WORD, bool(back))
    yield form("push {list}", lambda hart, chosen: multiple(False, True, True, hart, SP, chosen))
    yield form("pop {list}", lambda hart, chosen: multiple(True, False, True, hart, SP, chosen))
    yield form("bl {target}", call, Kind.BRANCH)
    yield form("blx {m}", lambda hart, m: call(hart, hart.get(m)), Kind.BRANCH)
    yield form("blx {target}", call, Kind.BRANCH)
    for name in ("bx", "mov pc,"):
        yield form(name + " {m}", lambda hart, m: jump(hart, hart.get(m)), Kind.BRANCH)
    yield form("cbz {m}, {target}", lambda hart, m, target: hart.branch(not hart.get(m), target), Kind.BRANCH)
    yield form("cbnz {m}, {target}", lambda hart, m, target: hart.branch(hart.get(m) > 0, target), Kind.BRANCH)
    # These two are right for A32 only; in Thumb the PC reads differently.
    yield form("add {d}, pc, {m}", lambda hart, d, m: hart.set(d, hart.pc + 8 + hart.get(m)))
    yield form("ldr {d}, [pc<, #{offset}>]", lambda hart, d, n: hart.set(d, hart.load(hart.pc + 8 + n, WORD)))
    # The current task is taken to lie beside the stack.
    yield form("mrc 15, 0, {d}, cr13, cr0, 3", lambda hart, d: hart.set(d, hart.get(SP) & ~0xFFFF))
    yield form("mcr 15, 0, {m}, cr7, cr10, 5", lambda hart, m: hart.fence("dmb sy"), Kind.FENCE)
    for syntax in ("pld [{n}<, #{offset}>]", "pldw [{n}<, #{offset}>]", "yield ", "wfe ", "sev "):
        yield form(syntax, do_nothing)


CONFINED: tuple[Row, ...] = (
    MOVE,
    DataProcessing("mvn", lambda a, b, size: ~b, unary=True),
    DataProcessing("and", bits.bit_and, comparing="tst"),
    DataProcessing("eor", bits.bit_xor, comparing="teq"),
    DataProcessing("orr", bits.bit_or),
    DataProcessing("bic", bits.bit_clear),
    DataProcessing("add", comparing="cmn"),
    DataProcessing("adc", carry=None),
    DataProcessing("sub", summands=lambda a, b: (a, ~b), carry=1, comparing="cmp"),
    DataProcessing("sbc", summands=lambda a, b: (a, ~b), carry=None),
    DataProcessing("rsb", summands=lambda a, b: (~a, b), carry=1),
    DataProcessing("rsc", summands=lambda a, b: (~a, b), carry=None),
    Forms(lambda isa: map(conditional, computations(isa))),
    *(Transfer(name + letter, size) for name in ("ldr", "str") for letter, size in (("", 4), ("b", 1), ("h", 2))),
    *(Transfer("ldrsb", 1, extends_sign=True), Transfer("ldrsh", 2, extends_sign=True)),
    *(Transfer("ldrd", 4, count=2), Transfer("strd", 4, count=2)),
    Forms(barriers),
)
UNCONFINED: tuple[Row, ...] = (Forms(lambda isa: map(conditional, linkage(isa))),)
