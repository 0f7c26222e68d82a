"""The further AArch64 instructions that litmus tests and compilers use."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import product

from model import bits
from model.bits import Combine, mask, signed
from model.isa.aarch64.operands import BASE, FLAGS, SP, ZR, W, X, base_address
from model.isa.arm_common import (
    BARRIER_OPTIONS,
    CONDITIONS,
    C,
    N,
    Z,
    add_with_carry,
    condition_holds,
    may_be_misaligned,
)
from model.isa.forms import ANY_NUMBER, IMMEDIATE, Forms, Operands, do_nothing
from model.isa.hart import RELAXED, Access, Hart
from model.isa.operands import TARGET, Names, Numbers, Operand, Role
from model.isa.rows import Isa, Kind, Row, Variant

LR = 30
SHIFTS: dict[str, Combine] = {
    "lsl": bits.shift_left,
    "lsr": bits.shift_right,
    "asr": bits.shift_right_signed,
    "ror": bits.rotate_right,
}
EXTENSIONS = {f"{sign}xt{letter}": size for sign in "us" for letter, size in zip("bhwx", (1, 2, 4, 8), strict=True)}
MODIFIER = Operand("shift", Role.OPTION, Names("a shift", dict(enumerate([*SHIFTS, *EXTENSIONS], 1))))
MODIFIED = "<, {shift}>< #{amount}>"


def modify(value: int, modifier: int, amount: int, size: int) -> int:
    """An operand after its shift or extension."""
    name = MODIFIER.domain.show(modifier) if modifier else "lsl"
    if name in SHIFTS:
        return SHIFTS[name](value, amount, size) & mask(size)
    width = EXTENSIONS[name]
    return (signed(value, width) if name[0] == "s" else value & mask(width)) << amount & mask(size)


def forms_of(size: int, other_size: int | None = None) -> Operands:
    """`e`, `index` and `narrow` are registers of the other size."""

    def names(size: int) -> Names:
        plain = X if size == 8 else W
        spellings = {register: plain.show(register) for register in plain.values}
        return Names(str(plain), spellings | {SP: "sp" if size == 8 else "wsp"})

    own, other = names(size), names(other_size or size)
    return Operands(
        *(Operand(name, Role.RESULT, own) for name in ("d", "d2")),
        *(Operand(name, Role.SOURCE, own) for name in ("a", "m", "c")),
        Operand("e", Role.SOURCE, other),
        Operand("index", Role.BASE, other),
        Operand("offset", Role.OFFSET, ANY_NUMBER),
        Operand("cond", Role.OPTION, CONDITIONS),
        *(Operand(name, Role.OPTION, Numbers(0, 64)) for name in ("amount", "lsb", "width")),
        Operand("option", Role.OPTION, BARRIER_OPTIONS),
        *(BASE, MODIFIER, IMMEDIATE, TARGET),
    )


FORMS = {sizes: forms_of(*sizes) for sizes in product((8, 4), (8, 4))}
Flagged = Callable[[int, int, int], tuple[int, int]]
"""From two operands and a size to the result and the flags."""


def logical(combine: Combine) -> Flagged:
    def compute(a: int, b: int, size: int) -> tuple[int, int]:
        result = combine(a, b, size) & mask(size)
        return result, N * (signed(result, size) < 0) | Z * (result == 0)

    return compute


def adds(a: int, b: int, size: int) -> tuple[int, int]:
    return add_with_carry(a, b, 0, size)


def subs(a: int, b: int, size: int) -> tuple[int, int]:
    return add_with_carry(a, ~b, 1, size)


@dataclass(frozen=True)
class Binary:
    """An operation on a register and a shifted register or immediate, with its aliases."""

    compute: Flagged
    name: str
    setting_flags: str = ""
    comparing: str = ""
    """Sets the flags and has no result."""
    from_zero: str = ""

    def execute(self, size: int, flags: bool, is_register: bool, hart: Hart, *values: int) -> None:
        d, a, b, modifier, amount = values
        b = modify(hart.get(b) if is_register else b, modifier, amount, size)
        result, nzcv = self.compute(hart.get(a), b, size)
        hart.set(d, result)
        if flags:
            hart.set(FLAGS, nzcv)

    def variants(self, isa: Isa) -> Iterator[Variant]:
        for (size, other), last in product(FORMS, ("{e}", "#{imm}")):
            if other == size or (other < size and last == "{e}"):
                form, tail = FORMS[size, other], last + MODIFIED
                plain, flagged = (partial(self.execute, size, f, last == "{e}") for f in (False, True))
                shapes: tuple[tuple[str, str, Callable[..., None]], ...] = (
                    (self.name, "{d}, {a}", plain),
                    (self.setting_flags, "{d}, {a}", flagged),
                    (self.comparing, "{a}", partial(_without_result, flagged)),
                    (self.from_zero, "{d}", partial(_from_zero, plain)),
                    (self.from_zero + "s" if self.from_zero == "neg" else "", "{d}", partial(_from_zero, flagged)),
                )
                yield from (form(f"{name} {first}, {tail}", run) for name, first, run in shapes if name)


def _without_result(execute: Callable[..., None], hart: Hart, *values: int) -> None:
    execute(hart, ZR, *values)


def _from_zero(execute: Callable[..., None], hart: Hart, d: int, *values: int) -> None:
    execute(hart, d, ZR, *values)


def computations(size: int) -> Iterator[Variant]:
    form, ones = FORMS[size, size], mask(size)

    def of(compute: Callable[..., int], registers: int) -> Callable[..., None]:
        """`compute` takes the values of so many registers, then the immediates."""
        return lambda hart, d, *rest: hart.set(
            d, compute(*(hart.get(r) & ones for r in rest[:registers]), *rest[registers:]) & ones
        )

    def field(value: int, lsb: int, width: int, extends: bool = False) -> int:
        value = value >> lsb & (1 << width) - 1
        return value - (value >> width - 1 << width) * extends

    def insert(hart: Hart, d: int, value: int, lsb: int, width: int) -> None:
        hart.set(d, (hart.get(d) & ~((1 << width) - 1 << lsb) | field(value, 0, width) << lsb) & ones)

    def with_carry(inverts: bool, flags: bool, hart: Hart, d: int, a: int, m: int) -> None:
        carry = bool(hart.get(FLAGS) & C)
        result, nzcv = add_with_carry(hart.get(a), hart.get(m) ^ -inverts, carry, size)
        hart.set(d, result)
        if flags:
            hart.set(FLAGS, nzcv)

    yield form("mov {d}, #{imm}", of(int, 0))
    yield form("movz {d}, #{imm}<, lsl #{amount}>", of(lambda value, n: value << n, 0))
    yield form("movn {d}, #{imm}<, lsl #{amount}>", of(lambda value, n: ~(value << n), 0))
    yield form("movk {d}, #{imm}<, lsl #{amount}>", lambda hart, d, value, n: insert(hart, d, value, n, 16))
    for name, combine in {**SHIFTS, "mul": bits.multiply}.items():
        yield form(name + " {d}, {a}, {m}", of(partial(_sized, combine, size), 2))
        yield form(name + " {d}, {a}, #{amount}", of(partial(_sized, combine, size), 1))
    for name in EXTENSIONS:
        extend = partial(modify, modifier=MODIFIER.domain.read(name) or 0, amount=0, size=size)
        yield FORMS[size, 4](name + " {d}, {e}", of(extend, 1))
    yield form("madd {d}, {a}, {m}, {c}", of(lambda a, m, c: c + a * m, 3))
    yield form("msub {d}, {a}, {m}, {c}", of(lambda a, m, c: c - a * m, 3))
    for name, inverts in (("adc", False), ("sbc", True)):
        yield form(name + " {d}, {a}, {m}", partial(with_carry, inverts, False))
        yield form(name + "s {d}, {a}, {m}", partial(with_carry, inverts, True))
    bit_field = " {d}, {a}, #{lsb}, #{width}"
    yield form("ubfx" + bit_field, of(field, 1))
    yield form("sbfx" + bit_field, of(partial(field, extends=True), 1))
    yield form("ubfiz" + bit_field, of(lambda value, lsb, width: field(value, 0, width) << lsb, 1))
    yield form("sbfiz" + bit_field, of(lambda value, lsb, width: field(value, 0, width, True) << lsb, 1))
    yield form("bfi" + bit_field, lambda hart, d, a, lsb, width: insert(hart, d, hart.get(a), lsb, width))
    yield form("bfxil" + bit_field, lambda hart, d, a, lsb, n: insert(hart, d, hart.get(a) >> lsb, 0, n))


def _sized(combine: Combine, size: int, a: int, b: int) -> int:
    return combine(a, b, size)


def conditionals(size: int) -> Iterator[Variant]:
    """These read only the registers that the condition picks, for that decides what the result depends on."""
    form = FORMS[size, size]

    def select(otherwise: Callable[[int], int], hart: Hart, d: int, a: int, m: int, condition: int) -> None:
        holds = condition_holds(condition, hart.get(FLAGS))
        hart.set(d, (hart.get(a) if holds else otherwise(hart.get(m))) & mask(size))

    def alias(otherwise: Callable[[int], int], hart: Hart, d: int, *rest: int) -> None:
        *_, a, condition = (ZR, *rest)
        select(otherwise, hart, d, a, a, condition ^ 1)

    def compare(compute: Flagged, is_register: bool, hart: Hart, a: int, b: int, nzcv: int, cond: int) -> None:
        if condition_holds(cond, hart.get(FLAGS)):
            nzcv = compute(hart.get(a), hart.get(b) if is_register else b, size)[1] >> 28
        hart.set(FLAGS, nzcv << 28)

    def test_bit(wanted: int, hart: Hart, a: int, bit: int, target: int) -> None:
        hart.branch(hart.get(a) >> bit & 1 == wanted, target)

    changes: dict[str, Callable[[int], int]] = {"inc": lambda v: v + 1, "inv": lambda v: ~v, "neg": lambda v: -v}
    yield form("csel {d}, {a}, {m}, {cond}", partial(select, int))
    for name, change in changes.items():
        yield form(f"cs{name} {{d}}, {{a}}, {{m}}, {{cond}}", partial(select, change))
        yield form(f"c{name} {{d}}, {{a}}, {{cond}}", partial(alias, change))
    yield form("cset {d}, {cond}", partial(alias, changes["inc"]))
    yield form("csetm {d}, {cond}", partial(alias, changes["inv"]))
    for (name, compute), b in product((("ccmp", subs), ("ccmn", adds)), ("{m}", "#{amount}")):
        yield form(f"{name} {{a}}, {b}, #{{imm}}, {{cond}}", partial(compare, compute, b == "{m}"))
    yield form("tbz {a}, #{lsb}, {target}", partial(test_bit, 0), Kind.BRANCH)
    yield form("tbnz {a}, #{lsb}, {target}", partial(test_bit, 1), Kind.BRANCH)


ADDRESSINGS = {
    "offset": "[{n}<, #{offset}>]",
    "pre": "[{n}, #{offset}]!",
    "post": "[{n}], #{offset}",
    "index": "[{n}, {index}" + MODIFIED + "]",
}


@dataclass(frozen=True)
class Transfer:
    """A plain load or store in every addressing mode. The halves of a pair are two accesses."""

    name: str
    size: int = 0
    """0 for that of the register."""
    extends_sign: bool = False
    count: int = 1

    def execute(self, width: int, access: Access, mode: str, hart: Hart, *values: int) -> None:
        registers, (n, offset, *modifier) = values[: self.count], values[self.count :]
        base = base_address(hart, n)
        if mode == "index":
            offset = modify(hart.get(offset), modifier[0], modifier[1], 8)
        for half, register in enumerate(registers):
            address = base + offset * (mode != "post") + half * access.size & mask(8)
            if self.name.startswith("st"):
                hart.store(address, access, hart.get(register))
            else:
                value = hart.load(address, access)
                hart.set(register, signed(value, access.size) & mask(width) if self.extends_sign else value)
        if mode in ("pre", "post"):
            hart.set(n, base + offset)

    def variants(self, isa: Isa) -> Iterator[Variant]:
        kind, names = (Kind.STORE, "{a}, {m}") if self.name.startswith("st") else (Kind.LOAD, "{d}, {d2}")
        registers = names if self.count == 2 else names[:3]
        for (width, other), (mode, syntax) in product(FORMS, ADDRESSINGS.items()):
            if other == width or mode == "index":
                access = Access(self.size or width, RELAXED, may_be_misaligned, atomic=False)
                execute = partial(self.execute, width, access, mode)
                syntax = f"{self.name} {registers}, {syntax}"
                yield FORMS[width, other](syntax, execute, kind, access, mode in ("pre", "post"))


def barriers(isa: Isa) -> Iterator[Variant]:
    form = FORMS[8, 8]
    yield form("dsb {option}", lambda hart, n: hart.fence(f"dsb {BARRIER_OPTIONS.show(n)}"), Kind.FENCE)
    yield form("isb <sy>", lambda hart: hart.fence("isb"), Kind.FENCE)


def linkage(isa: Isa) -> Iterator[Variant]:
    def call(hart: Hart, target: int) -> None:
        hart.branch(True, target)
        hart.set(LR, hart.following)

    form = FORMS[8, 8]
    for name in ("adr", "adrp"):
        yield form(name + " {d}, {target}", lambda hart, d, address: hart.set(d, address))
    yield form("bl {target}", call, Kind.BRANCH)
    yield form("blr {a}", lambda hart, a: call(hart, hart.get(a)), Kind.BRANCH)
    yield form("br {a}", lambda hart, a: hart.branch(True, hart.get(a)), Kind.BRANCH)
    returning = Operands(replace(form.by_name["a"], default=LR))
    yield returning("ret <{a}>", lambda hart, a: hart.branch(True, hart.get(a)), Kind.BRANCH)
    # The current task is taken to lie beside the stack.
    for name in ("sp_el0", "tpidr_el0"):
        yield form("mrs {d}, " + name, lambda hart, d: hart.set(d, hart.get(SP) & ~0xFFFF))
    hints = ("yield", "wfe", "sev", "sevl", "paciasp", "autiasp", "bti <j><c>", "hint #{imm}", "msr tpidr_el0, {a}")
    prefetches = (
        f"prfm p{kind}l1{policy}, [{{n}}<, #{{offset}}>]" for kind in ("ld", "st") for policy in ("keep", "strm")
    )
    yield from (form(syntax, do_nothing) for syntax in (*hints, *prefetches))


CONFINED: tuple[Row, ...] = (
    Binary(adds, "add", "adds", comparing="cmn"),
    Binary(subs, "sub", "subs", comparing="cmp", from_zero="neg"),
    Binary(logical(bits.bit_and), "and", "ands", comparing="tst"),
    Binary(logical(bits.bit_clear), "bic", "bics"),
    Binary(logical(bits.bit_or), "orr"),
    Binary(logical(lambda a, b, size: a | ~b), "orn", from_zero="mvn"),
    Binary(logical(bits.bit_xor), "eor"),
    Binary(logical(lambda a, b, size: a ^ ~b), "eon"),
    Forms(lambda isa: (variant for size in (8, 4) for variant in (*computations(size), *conditionals(size)))),
    *(Transfer(name + letter, size) for name in ("ldr", "str") for letter, size in (("", 0), ("b", 1), ("h", 2))),
    *(Transfer("ldrs" + letter, size, extends_sign=True) for letter, size in (("b", 1), ("h", 2), ("w", 4))),
    Transfer("ldp", count=2),
    Transfer("stp", count=2),
    Transfer("ldpsw", 4, extends_sign=True, count=2),
    Forms(barriers),
)
UNCONFINED: tuple[Row, ...] = (Forms(linkage),)
