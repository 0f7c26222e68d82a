"""AArch64's work on registers. Each function takes the size of the registers: 8 for X and 4 for W."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

from model import bits
from model.bits import Combine, mask, quotient, signed
from model.isa.aarch64.operands import EXTENSIONS, FLAGS, SHIFTS, ZR, W, X, extended, format_of, option, sf
from model.isa.arm_common import REAL_CONDITIONS, C, add_with_carry, condition_holds, sign_and_zero
from model.isa.hart import Hart
from model.isa.operands import Coded, Numbers, Operand, Role
from model.isa.rows import NotEncodable, Variant
from model.isa.tables import alias, on_registers

SHIFTED = "{m}<, {shift} #{amount}>"
SHIFTERS = (bits.shift_left, bits.shift_right, bits.shift_right_signed, bits.rotate_right)
Apply = Callable[[Hart, int, int, int], None]
"""An operation that takes the registers d and n, and the value of its second operand."""


def data_processing(size: int) -> Iterator[Variant]:
    for group in (moves, sums, logic, bit_fields, functions, conditionals):
        yield from group(size)


def _on_shifted(size: int, apply: Apply, hart: Hart, d: int, n: int, m: int, shift: int, amount: int) -> None:
    apply(hart, d, n, SHIFTERS[shift](hart.get(m), amount, size) if amount else hart.get(m))


def _on_extended(apply: Apply, hart: Hart, d: int, n: int, m: int, extension: int, amount: int) -> None:
    apply(hart, d, n, extended(hart.get(m), extension, amount))


def _on_immediate(apply: Apply, hart: Hart, d: int, n: int, value: int, amount: int) -> None:
    apply(hart, d, n, value << amount)


def _bit_mask(size: int, code: int) -> int | None:
    """The pseudocode DecodeBitMasks, of N:immr:imms."""
    n, immr, imms = code >> 12, code >> 6 & 63, code & 63
    element = 1 << (n << 6 | ~imms & 63).bit_length() >> 1
    if not 2 <= element <= 8 * size or imms % element == element - 1:
        return None
    ones = (2 << imms % element) - 1
    repeated = sum(ones << place for place in range(0, 8 * size, element))
    return bits.rotate_right(repeated, immr, size) & mask(size)


BIT_MASKS = {size: Coded("a repeated run of ones", 13, partial(_bit_mask, size), size) for size in (4, 8)}


def moves(size: int) -> Iterator[Variant]:
    ones = mask(size)

    def keep_others(hart: Hart, d: int, value: int, amount: int) -> None:
        hart.set(d, (hart.get(d) & ~(0xFFFF << amount) | (value & 0xFFFF) << amount) & ones)

    def in_one_instruction(d: int, value: int) -> list[int]:
        for variant, wanted in ((movz, value & ones), (movn, ~value & ones)):
            for amount in range(0, 8 * size, 16):
                if wanted & ~(0xFFFF << amount) == 0:
                    return [variant.encode((d, wanted >> amount, amount))]
        if value & ones not in BIT_MASKS[size] or d == ZR:
            raise NotEncodable("no one instruction makes this constant")
        return [0x320003E0 | sf(size) | BIT_MASKS[size].to_bits(value & ones) << 10 | d]  # ORR with the zero register.

    form = format_of(size).using(option("imm", 0xFFFF, "20:5"), option("amount", 8 * size - 16, "22:21", step=16))
    operands = " {d}, #{imm}<, lsl #{amount}>"
    movz = form("movz" + operands, 0x52800000 | sf(size), lambda hart, d, n, by: hart.set(d, n << by & ones))
    movn = form("movn" + operands, 0x12800000 | sf(size), lambda hart, d, n, by: hart.set(d, ~(n << by) & ones))
    yield from (movz, movn)
    yield form.changing("d", role=Role.EXCHANGED)("movk" + operands, 0x72800000 | sf(size), keep_others)
    any_value = Numbers(-(ones + 1) // 2, ones, drawn=Numbers(-0x10000, 0xFFFF).values)
    form = form.using(Operand("imm", Role.OPTION, any_value))
    yield form("mov {d}, #{imm}", None, lambda h, d, n: h.set(d, n & ones), expansion=in_one_instruction, drawn=True)
    yield format_of(size)("mov {d}, {m}", 0x2A0003E0 | sf(size), on_registers(size, int), drawn=True)
    yield format_of(size, sp="dn")("mov {d}, {n}", 0x11000000 | sf(size), on_registers(size, int), drawn=True)


# fmt: off
# The name, that with a carry, that without a result, that which starts from zero, and the fields op and S.
SUMS = (
    ("add",  "adc",  "",    "",     0, 0),
    ("adds", "adcs", "cmn", "",     0, 1),
    ("sub",  "sbc",  "",    "neg",  1, 0),
    ("subs", "sbcs", "cmp", "negs", 1, 1),
)
# The name, the fields opc and N, and the meaning.
LOGIC: tuple[tuple[str, int, int, Combine], ...] = (
    ("and",  0b00, 0, bits.bit_and),
    ("orr",  0b01, 0, bits.bit_or),
    ("eor",  0b10, 0, bits.bit_xor),
    ("ands", 0b11, 0, bits.bit_and),
    ("bic",  0b00, 1, bits.bit_clear),
    ("orn",  0b01, 1, bits.or_not),
    ("eon",  0b10, 1, lambda a, b, size: a ^ ~b),
    ("bics", 0b11, 1, bits.bit_clear),
)
# The name, that with one source, that with none, the opcode, and the result if the condition fails.
SELECTIONS: tuple[tuple[str, str, str, int, Callable[[int], int]], ...] = (
    ("csel",  "",     "",      0x1A800000, lambda m: m),
    ("csinc", "cinc", "cset",  0x1A800400, lambda m: m + 1),
    ("csinv", "cinv", "csetm", 0x5A800000, lambda m: ~m),
    ("csneg", "cneg", "",      0x5A800400, lambda m: -m),
)
# fmt: on
DRAWN = ("add", "sub", "cmp", "and", "orr", "eor", "bic")


def sums(size: int) -> Iterator[Variant]:
    def add(op: int, s: int, hart: Hart, d: int, n: int, value: int, carry: int | None = None) -> None:
        a, b, carry = hart.get(n), ~value if op else value, op if carry is None else carry
        hart.set(d, a + b + carry & mask(size))
        if s:
            hart.set(FLAGS, add_with_carry(a, b, carry, size)[1])

    def with_carry(op: int, s: int, hart: Hart, d: int, n: int, m: int) -> None:
        add(op, s, hart, d, n, hart.get(m), bool(hart.get(FLAGS) & C))

    shifting = format_of(size).changing("shift", domain=SHIFTS.only("lsl, lsr or asr", range(3)))
    sources = {W: range(8)} if size == 4 else {W: (0, 1, 2, 4, 5, 6), X: (3, 7)}
    for name, carrying, comparing, negating, op, s in SUMS:
        apply, top = partial(add, op, s), sf(size) | op << 30 | s << 29
        form = format_of(size, sp="n" if s else "dn")
        immediate = form.using(Operand("imm", Role.OPTION, Numbers(0, 4095), "21:10"), option("amount", 12, "22", 12))
        seconds = [
            (shifting, SHIFTED, 0x0B000000, partial(_on_shifted, size, apply)),
            (immediate, "#{imm}<, lsl #{amount}>", 0x11000000, partial(_on_immediate, apply)),
        ]
        for registers, extensions in sources.items():
            extend = Operand("extend", Role.OPTION, EXTENSIONS.only("an extension that fits m", extensions), "15:13")
            extending = form.using(Operand("m", Role.SOURCE, registers, "20:16"), extend, option("amount", 4, "12:10"))
            seconds.append((extending, "{m}, {extend}< #{amount}>", 0x0B200000, partial(_on_extended, apply)))
        for maker, second, opcode, execute in seconds:
            is_simple = maker in (shifting, immediate)
            real = maker(name + " {d}, {n}, " + second, opcode | top, execute, drawn=is_simple and name in DRAWN)
            yield real
            if comparing:
                yield alias(real, comparing + " {n}, " + second, drawn=is_simple and comparing in DRAWN, d=ZR)
            if negating and maker is shifting:
                yield alias(real, negating + " {d}, " + second, n=ZR)
        yield format_of(size)(carrying + " {d}, {n}, {m}", 0x1A000000 | top, partial(with_carry, op, s))


def logic(size: int) -> Iterator[Variant]:
    def operate(combine: Combine, sets_flags: bool, hart: Hart, d: int, n: int, value: int) -> None:
        result = combine(hart.get(n), value, size) & mask(size)
        hart.set(d, result)
        if sets_flags:
            hart.set(FLAGS, sign_and_zero(result, size))

    real = {}
    for name, opc, inverts, combine in LOGIC:
        sets_flags, top = opc == 0b11, sf(size) | opc << 29 | inverts << 21
        apply, start = partial(operate, combine, sets_flags), name + " {d}, {n}, "
        execute = partial(_on_shifted, size, apply)
        real[name] = format_of(size)(start + SHIFTED, 0x0A000000 | top, execute, drawn=name in DRAWN)
        if not inverts:
            immediate = Operand("imm", Role.OPTION, BIT_MASKS[size], "22:10")
            form = format_of(size, sp="" if sets_flags else "d").using(immediate)
            real[name + " #"] = form(start + "#{imm}", 0x12000000 | top, apply)
    yield from real.values()
    yield alias(real["orn"], "mvn {d}, " + SHIFTED, n=ZR)
    yield alias(real["ands"], "tst {n}, " + SHIFTED, d=ZR)
    yield alias(real["ands #"], "tst {n}, #{imm}", d=ZR)


def bit_fields(size: int) -> Iterator[Variant]:
    width, top = 8 * size, 0x80400000 if size == 8 else 0

    def move(name: str, hart: Hart, d: int, n: int, immr: int, imms: int) -> None:
        source, target, length = (immr, 0, imms - immr + 1) if imms >= immr else (0, width - immr, imms + 1)
        ones = (1 << length) - 1
        value = hart.get(n) >> source & ones
        if name == "sbfm" and value >> length - 1:
            value -= 1 << length
        around = hart.get(d) & ~(ones << target) if name == "bfm" else 0
        hart.set(d, (around | value << target) & mask(size))

    def field(inserts: bool, d: int, n: int, lsb: int, length: int) -> tuple[int, ...]:
        if lsb + length > width:
            raise NotEncodable("the field must lie inside the register")
        return (d, n, -lsb % width, length - 1) if inserts else (d, n, lsb, lsb + length - 1)

    def extract(hart: Hart, d: int, n: int, m: int, amount: int) -> None:
        hart.set(d, (hart.get(n) << width | hart.get(m) & mask(size)) >> amount & mask(size))

    form = format_of(size).using(
        option("immr", width - 1, "21:16"),
        option("imms", width - 1, "15:10"),
        option("lsb", width - 1),
        Operand("width", Role.OPTION, Numbers(1, width)),
    )
    sbfm = form("sbfm {d}, {n}, #{immr}, #{imms}", 0x13000000 | top, partial(move, "sbfm"))
    bfm = form("bfm {d}, {n}, #{immr}, #{imms}", 0x33000000 | top, partial(move, "bfm"))
    ubfm = form("ubfm {d}, {n}, #{immr}, #{imms}", 0x53000000 | top, partial(move, "ubfm"))
    extr = form("extr {d}, {n}, {m}, #{amount}", 0x13800000 | top, extract)
    yield from (sbfm, bfm, ubfm, extr)
    for real, extracting, inserting in ((sbfm, "sbfx", "sbfiz"), (bfm, "bfxil", "bfi"), (ubfm, "ubfx", "ubfiz")):
        yield form.pseudo(extracting + " {d}, {n}, #{lsb}, #{width}", real, partial(field, False))
        yield form.pseudo(inserting + " {d}, {n}, #{lsb}, #{width}", real, partial(field, True))
    yield form.pseudo("ror {d}, {n}, #{amount}", extr, lambda d, n, by: (d, n, n, by))
    yield form.pseudo("lsl {d}, {n}, #{amount}", ubfm, lambda d, n, by: (d, n, -by % width, width - 1 - by))
    yield alias(ubfm, "lsr {d}, {n}, #{immr}", imms=width - 1)
    yield alias(sbfm, "asr {d}, {n}, #{immr}", imms=width - 1)
    from_word = form.changing("n", domain=W).named_in("{d}, {n}")
    yield replace(alias(sbfm, "sxtb {d}, {n}", immr=0, imms=7), operands=from_word)
    yield replace(alias(sbfm, "sxth {d}, {n}", immr=0, imms=15), operands=from_word)
    if size == 8:
        yield replace(alias(sbfm, "sxtw {d}, {n}", immr=0, imms=31), operands=from_word)
    else:
        yield alias(ubfm, "uxtb {d}, {n}", immr=0, imms=7)
        yield alias(ubfm, "uxth {d}, {n}", immr=0, imms=15)


def functions(size: int) -> Iterator[Variant]:
    """Multiplication, division, and the other functions of whole registers."""
    table: dict[str, tuple[int, Callable[..., int]]] = {
        "lsl {d}, {n}, {m}": (0x1AC02000, lambda n, m: bits.shift_left(n, m, size)),
        "lsr {d}, {n}, {m}": (0x1AC02400, lambda n, m: bits.shift_right(n, m, size)),
        "asr {d}, {n}, {m}": (0x1AC02800, lambda n, m: bits.shift_right_signed(n, m, size)),
        "ror {d}, {n}, {m}": (0x1AC02C00, lambda n, m: bits.rotate_right(n, m, size)),
        "udiv {d}, {n}, {m}": (0x1AC00800, lambda n, m: n // m if m else 0),
        "sdiv {d}, {n}, {m}": (0x1AC00C00, lambda n, m: quotient(signed(n, size), signed(m, size)) if m else 0),
        "mul {d}, {n}, {m}": (0x1B007C00, lambda n, m: n * m),
        "madd {d}, {n}, {m}, {a}": (0x1B000000, lambda n, m, a: a + n * m),
        "msub {d}, {n}, {m}, {a}": (0x1B008000, lambda n, m, a: a - n * m),
        "clz {d}, {n}": (0x5AC01000, lambda n: 8 * size - n.bit_length()),
        "rev {d}, {n}": (0x5AC00C00 if size == 8 else 0x5AC00800, lambda n: bits.reverse_bytes(n, size)),
    }
    for syntax, (opcode, compute) in table.items():
        yield format_of(size)(syntax, opcode | sf(size), on_registers(size, compute))


def conditionals(size: int) -> Iterator[Variant]:
    """These read only the registers that the condition picks, for that decides what the result depends on."""

    def select(otherwise: Callable[[int], int], hart: Hart, d: int, n: int, m: int, condition: int) -> None:
        holds = condition_holds(condition, hart.get(FLAGS))
        hart.set(d, (hart.get(n) if holds else otherwise(hart.get(m))) & mask(size))

    def compare(subtracts: bool, is_register: bool, hart: Hart, n: int, b: int, nzcv: int, condition: int) -> None:
        flags = nzcv << 28
        if condition_holds(condition, hart.get(FLAGS)):
            b = hart.get(b) if is_register else b
            _, flags = add_with_carry(hart.get(n), ~b if subtracts else b, subtracts, size)
        hart.set(FLAGS, flags)

    form = format_of(size).using(option("imm", 31, "20:16"), option("nzcv", 15, "3:0"))
    inverted = form.using(Operand("cond", Role.OPTION, REAL_CONDITIONS))
    for name, unary, constant, opcode, otherwise in SELECTIONS:
        real = form(name + " {d}, {n}, {m}, {cond}", opcode | sf(size), partial(select, otherwise))
        yield real
        if unary:
            yield inverted.pseudo(unary + " {d}, {n}, {cond}", real, lambda d, n, cond: (d, n, n, cond ^ 1))
        if constant:
            yield inverted.pseudo(constant + " {d}, {cond}", real, lambda d, cond: (d, ZR, ZR, cond ^ 1))
    for name, opcode, subtracts in (("ccmp", 0x7A400000 | sf(size), True), ("ccmn", 0x3A400000 | sf(size), False)):
        yield form(name + " {n}, {m}, #{nzcv}, {cond}", opcode, partial(compare, subtracts, True))
        yield form(name + " {n}, #{imm}, #{nzcv}, {cond}", opcode | 0x800, partial(compare, subtracts, False))
