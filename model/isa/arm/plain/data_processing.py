"""The work on registers of 32-bit Arm."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import product

from model import bits
from model.bits import Combine, mask, signed
from model.isa.arm.operands import FLAGS, R_BUT_SP, SHIFTS, SP, UNPREDICTABLE, ImmediateShifts, R, format_of
from model.isa.arm_common import NZCV, C, N, Z, add_with_carry, sign_and_zero
from model.isa.hart import Hart
from model.isa.operands import Coded, Names, Numbers, Operand, Role
from model.isa.rows import Restriction, Variant
from model.isa.tables import on_registers

ONES = mask(4)


def data_processing(thumb: bool) -> Iterator[Variant]:
    for group in (operations, shifts, functions):
        yield from group(thumb)


# The second operand

Shifted = tuple[int, bool | None]
"""Its value, and the carry out of its shift if there is one."""


def _a32_immediate(code: int) -> int:
    """The pseudocode A32ExpandImm."""
    return bits.rotate_right(code & 0xFF, 2 * (code >> 8), 4) & ONES


def _thumb_immediate(code: int) -> int:
    """The pseudocode T32ExpandImm."""
    if code >> 10:
        return bits.rotate_right(0x80 | code & 0x7F, code >> 7, 4) & ONES
    return (code & 0xFF) * (1, 0x00010001, 0x01000100, 0x01010101)[code >> 8]


A32_IMMEDIATES = Coded("eight bits, rotated by an even number", 12, _a32_immediate, 4, Numbers(0, 255).values)
THUMB_IMMEDIATES = Coded("eight bits, shifted or repeated", 12, _thumb_immediate, 4, Numbers(0, 255).values)


def _immediate(thumb: bool, hart: Hart, value: int) -> Shifted:
    is_rotated = value > 0xFF and (not thumb or THUMB_IMMEDIATES.to_bits(value) >> 10)
    return value, bool(value >> 31) if is_rotated else None


def _shifted(kind: int, hart: Hart, m: int, amount: int) -> Shifted:
    """The pseudocode Shift_C."""
    value = hart.get(m)
    if amount == 0:
        return value, None
    if SHIFTS[kind] == "lsl":
        return value << amount & ONES, bool(value << amount >> 32 & 1)
    if SHIFTS[kind] == "ror":
        value = bits.rotate_right(value, amount, 4) & ONES
        return value, bool(value >> 31)
    value = signed(value, 4) if SHIFTS[kind] == "asr" else value
    return value >> amount & ONES, bool(value >> amount - 1 & 1)


def _shifted_by_register(kind: int, hart: Hart, m: int, s: int) -> Shifted:
    return _shifted(kind, hart, m, hart.get(s) & 0xFF)


def _shifted_by_immediate(hart: Hart, m: int, shift: int = 0) -> Shifted:
    """The pseudocode DecodeImmShift, of imm5:type."""
    if shift == 0:
        return hart.get(m), None
    if shift == 0b11:  # RRX
        return bool(hart.get(FLAGS) & C) << 31 | hart.get(m) >> 1, bool(hart.get(m) & 1)
    return _shifted(shift & 0b11, hart, m, shift >> 2 or 32)


# The operations on it

Operation = Callable[[Hart, int, Shifted], tuple[int, int, int]]
"""From the two operands to the result, the flags that it can change, and their values."""


def logical(combine: Combine) -> Operation:
    def operate(hart: Hart, a: int, second: Shifted) -> tuple[int, int, int]:
        b, carry = second
        result = combine(a, b, 4) & ONES
        return result, N | Z if carry is None else N | Z | C, sign_and_zero(result, 4) | (C if carry else 0)

    return operate


def summing(summands: Callable[[int, int], tuple[int, int]], carry: int | None) -> Operation:
    """AddWithCarry, of `summands` and `carry`, which is None for the carry flag."""

    def operate(hart: Hart, a: int, second: Shifted) -> tuple[int, int, int]:
        result, flags = add_with_carry(
            *summands(a, second[0]), bool(hart.get(FLAGS) & C) if carry is None else carry, 4
        )
        return result, NZCV, flags

    return operate


def _meaning(operation: Operation, first: str, second: Callable[..., Shifted], sets_flags: bool) -> Callable[..., None]:
    """`first` is the syntax of the operands before the second one. `second` takes the hart and all that follow."""

    def execute(hart: Hart, d: int | None, a: int | None, *rest: int) -> None:
        result, changed, flags = operation(hart, 0 if a is None else hart.get(a), second(hart, *rest))
        # The result is set before the flags are read again, so that it does not seem to depend on them.
        if d is not None:
            hart.set(d, result)
        if sets_flags:
            hart.set(FLAGS, hart.get(FLAGS) & ~changed | flags)

    if first == "{d}":
        return lambda hart, d, *rest: execute(hart, d, None, *rest)
    if first == "{a}":
        return lambda hart, a, *rest: execute(hart, None, a, *rest)
    return execute


MOVE = logical(bits.swap)
# fmt: off
# The name, the operands before the second one, the operation's number in A32 and in Thumb, and its meaning.
OPERATIONS: tuple[tuple[str, str, int | None, int | None, Operation], ...] = (
    ("mov", "{d}",      0b1101, 0b0010, MOVE),
    ("mvn", "{d}",      0b1111, 0b0011, logical(lambda a, b, size: ~b)),
    ("add", "{d}, {a}", 0b0100, 0b1000, summing(lambda a, b: (a, b), carry=0)),
    ("adc", "{d}, {a}", 0b0101, 0b1010, summing(lambda a, b: (a, b), carry=None)),
    ("sub", "{d}, {a}", 0b0010, 0b1101, summing(lambda a, b: (a, ~b), carry=1)),
    ("sbc", "{d}, {a}", 0b0110, 0b1011, summing(lambda a, b: (a, ~b), carry=None)),
    ("rsb", "{d}, {a}", 0b0011, 0b1110, summing(lambda a, b: (~a, b), carry=1)),
    ("rsc", "{d}, {a}", 0b0111, None,   summing(lambda a, b: (~a, b), carry=None)),
    ("and", "{d}, {a}", 0b0000, 0b0000, logical(bits.bit_and)),
    ("orr", "{d}, {a}", 0b1100, 0b0010, logical(bits.bit_or)),
    ("eor", "{d}, {a}", 0b0001, 0b0100, logical(bits.bit_xor)),
    ("bic", "{d}, {a}", 0b1110, 0b0001, logical(bits.bit_clear)),
    ("orn", "{d}, {a}", None,   0b0011, logical(bits.or_not)),
    ("cmp", "{a}",      0b1010, 0b1101, summing(lambda a, b: (a, ~b), carry=1)),
    ("cmn", "{a}",      0b1011, 0b1000, summing(lambda a, b: (a, b), carry=0)),
    ("tst", "{a}",      0b1000, 0b0000, logical(bits.bit_and)),
    ("teq", "{a}",      0b1001, 0b0100, logical(bits.bit_xor)),
)
# The name, that which adds a register, the opcodes in A32 and in Thumb, and the meaning.
EXTENSIONS: tuple[tuple[str, str, int, int, Callable[[int], int]], ...] = (
    ("sxth", "sxtah", 0x06B00070, 0xFA00F080, lambda m: signed(m, 2)),
    ("uxth", "uxtah", 0x06F00070, 0xFA10F080, lambda m: m & 0xFFFF),
    ("sxtb", "sxtab", 0x06A00070, 0xFA40F080, lambda m: signed(m, 1)),
    ("uxtb", "uxtab", 0x06E00070, 0xFA50F080, lambda m: m & 0xFF),
)
# fmt: on
DRAWN = ("mov", "add", "sub", "and", "orr", "eor", "bic", "cmp")
THUMB_UNUSED = {"{d}": 0xF0000, "{a}": 0xF00, "{d}, {a}": 0}
"""Thumb has 1111 in the field of a register that is missing."""
THUMB_MAY_NAME_SP = {"add": "da", "sub": "da", "cmp": "a", "cmn": "a"}
S = 1 << 20


def _thumb_writes_sp(is_shifted: bool, d: int, a: int, *second: int) -> Restriction | None:
    """Only SP itself, plus or minus a number or a register that is shifted left by at most three."""
    bad_shift = is_shifted and second[-1] not in (0 << 2, 1 << 2, 2 << 2, 3 << 2)
    return UNPREDICTABLE if d == SP and (a != SP or bad_shift) else None


def operations(thumb: bool) -> Iterator[Variant]:
    immediate = (THUMB_IMMEDIATES, "26 14:12 7:0") if thumb else (A32_IMMEDIATES, "11:0")
    shift_pattern = r"rrx|[a-z]{3} ?#? ?\w+"
    operands = (
        Operand("imm", Role.OPTION, *immediate),
        Operand("shift", Role.OPTION, ImmediateShifts(), "14:12 7:4" if thumb else "11:5", pattern=shift_pattern),
        Operand("kind", Role.OPTION, Names("a shift", dict(enumerate(SHIFTS))), "6:5"),
    )
    for name, first, a32, in_thumb, operation in OPERATIONS:
        if (number := in_thumb if thumb else a32) is None:
            continue
        # A move with a shift goes by the name of the shift.
        register = "{m}" if name == "mov" else "{m}<, {shift}>"
        seconds: list[tuple[str, int, Callable[..., Shifted]]] = [
            (register, 0xEA000000 if thumb else 0, _shifted_by_immediate),
            ("#{imm}", 0xF0000000 if thumb else 0x02000000, partial(_immediate, thumb)),
        ]
        if not thumb and name != "mov":
            seconds.append(("{m}, {kind} {s}", 0x10, lambda hart, m, kind, s: _shifted_by_register(kind, hart, m, s)))
        mnemonics = [(name, S)] if first == "{a}" else [(name, 0), (name + "s", S)]
        for (mnemonic, s), (second, opcode, value) in product(mnemonics, seconds):
            sp = "dm" if (mnemonic, second) == ("mov", "{m}") else THUMB_MAY_NAME_SP.get(name, "")
            variant = format_of(thumb, sp).using(*operands)(
                f"{mnemonic} {first}, {second}",
                opcode | number << 21 | s | (THUMB_UNUSED[first] if thumb else 0),
                _meaning(operation, first, value, sets_flags=s == S),
                drawn=mnemonic in DRAWN and "{s}" not in second,
            )
            if thumb and sp == "da":
                variant = replace(variant, restriction=partial(_thumb_writes_sp, second == register))
            yield variant


def shifts(thumb: bool) -> Iterator[Variant]:
    for (kind, name), (letter, s) in product(enumerate(SHIFTS), (("", 0), ("s", S))):
        amounts = Numbers(1, 32 if name in ("lsr", "asr") else 31)
        form = format_of(thumb).using(Operand("amount", Role.OPTION, amounts, "14:12 7:6" if thumb else "11:7"))
        by_immediate = _meaning(MOVE, "{d}", partial(_shifted, kind), sets_flags=s == S)
        by_register = _meaning(MOVE, "{d}", partial(_shifted_by_register, kind), sets_flags=s == S)
        if thumb:
            yield form(name + letter + " {d}, {m}, #{amount}", 0xEA4F0000 | s | kind << 4, by_immediate)
            yield form(name + letter + " {d}, {a}, {s}", 0xFA00F000 | s | kind << 21, by_register)
        else:
            yield form(name + letter + " {d}, {m}, #{amount}", 0x01A00000 | s | kind << 5, by_immediate)
            yield form(name + letter + " {d}, {m}, {s}", 0x01A00010 | s | kind << 5, by_register)


def functions(thumb: bool) -> Iterator[Variant]:
    """Those without a second operand."""

    def add_extended(extend: Callable[[int], int], a: int, m: int) -> int:
        return a + extend(m)

    def move_top(hart: Hart, d: int, value: int) -> None:
        hart.set(d, hart.get(d) & 0xFFFF | value << 16)

    def extract(hart: Hart, d: int, m: int, lsb: int, width: int) -> None:
        hart.set(d, hart.get(m) >> lsb & (1 << width) - 1)

    def beyond_register(d: int, m: int, lsb: int, width: int) -> Restriction | None:
        return UNPREDICTABLE if lsb + width > 32 else None

    form = format_of(thumb).using(
        Operand("imm", Role.OPTION, Numbers(0, 0xFFFF), "19:16 26 14:12 7:0" if thumb else "19:16 11:0"),
        Operand("lsb", Role.OPTION, Numbers(0, 31), "14:12 7:6" if thumb else "11:7"),
        Operand("width", Role.OPTION, Numbers(1, 32, bias=1), "4:0" if thumb else "20:16"),
    )
    for name, adding, a32, in_thumb, extend in EXTENSIONS:
        opcode = in_thumb if thumb else a32
        yield form(name + " {d}, {m}", opcode | 0xF0000, on_registers(4, extend))
        yield form(adding + " {d}, {a}, {m}", opcode, on_registers(4, partial(add_extended, extend)))
    yield form("movw {d}, #{imm}", 0xF2400000 if thumb else 0x03000000, lambda hart, d, value: hart.set(d, value))
    yield form.changing("d", role=Role.EXCHANGED)("movt {d}, #{imm}", 0xF2C00000 if thumb else 0x03400000, move_top)
    ubfx, opcode = (form.changing("m", bits="19:16"), 0xF3C00000) if thumb else (form, 0x07E00050)
    yield ubfx("ubfx {d}, {m}, #{lsb}, #{width}", opcode, extract, restriction=beyond_register)
    # Thumb names the source of these twice.
    twice = Names(str(R_BUT_SP), {r: R.show(r) for r in R_BUT_SP.values}, codes={r: r * 0x11 for r in R_BUT_SP.values})
    unary = form.changing("m", domain=twice, bits="19:16 3:0") if thumb else form
    yield unary("clz {d}, {m}", 0xFAB0F080 if thumb else 0x016F0F10, on_registers(4, lambda m: 32 - m.bit_length()))
    yield unary(
        "rev {d}, {m}", 0xFA90F080 if thumb else 0x06BF0F30, on_registers(4, lambda m: bits.reverse_bytes(m, 4))
    )
    if thumb:
        yield form("mul {d}, {a}, {m}", 0xFB00F000, on_registers(4, lambda a, m: a * m))
        form = format_of(thumb, sp="da").using(Operand("imm", Role.OPTION, Numbers(0, 4095), "26 14:12 7:0"))
        wide = partial(form, restriction=partial(_thumb_writes_sp, False))
        yield wide("addw {d}, {a}, #{imm}", 0xF2000000, lambda hart, d, a, value: hart.set(d, hart.get(a) + value))
        yield wide("subw {d}, {a}, #{imm}", 0xF2A00000, lambda hart, d, a, value: hart.set(d, hart.get(a) - value))
    else:
        form = form.changing("d", bits="19:16").changing("a", bits="3:0").changing("m", bits="11:8")
        for name, s in (("mul", 0), ("muls", S)):
            multiply = _meaning(logical(bits.multiply), "{d}, {a}", _shifted_by_immediate, sets_flags=s == S)
            yield form(name + " {d}, {a}, {m}", 0x00000090 | s, multiply)
