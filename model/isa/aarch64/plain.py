"""The plain AArch64 instructions, which stand between the atomic ones in programs, litmus tests and compiled code."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, partial

from model import bits
from model.bits import Combine, mask, quotient, signed
from model.isa.aarch64.operands import BASE, FLAGS, LR, SP, W_OR_SP, X_OR_SP, ZR, W, X, base_address
from model.isa.aarch64.unpredictable import WHY
from model.isa.arm_common import (
    ALWAYS,
    BARRIER_OPTIONS,
    CONDITIONS,
    NZCV,
    C,
    N,
    Z,
    add_with_carry,
    condition_holds,
    may_be_misaligned,
    several_accesses,
)
from model.isa.hart import RELAXED, Access, Hart
from model.isa.operands import Coded, Names, Numbers, Operand, Role, signed_numbers
from model.isa.rows import Isa, Kind, NotEncodable, Restriction, Variant
from model.isa.tables import LEAVES, READS_PC, SYSTEM, Format, alias, do_nothing

SHIFTS = Names("a shift", dict(enumerate(("lsl", "lsr", "asr", "ror"))), never_drawn=(1, 2, 3))
SHIFTERS = (bits.shift_left, bits.shift_right, bits.shift_right_signed, bits.rotate_right)
EXTENSIONS = Names("an extension", dict(enumerate(f"{sign}xt{letter}" for sign in "us" for letter in "bhwx")))
UXTX = 3
NEAR = Operand("target", Role.TARGET, signed_numbers(19, step=4), "23:5")
FAR = Operand("target", Role.TARGET, signed_numbers(26, step=4), "25:0")


def plain(isa: Isa) -> Iterator[Variant]:
    yield from transfers()
    for size in (8, 4):
        for group in (moves, sums, logic, bit_fields, products, conditionals):
            yield from group(size)
    yield from control()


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
        NEAR,
    )


def sf(size: int) -> int:
    """The bit that selects X registers."""
    return 1 << 31 if size == 8 else 0


def extended(value: int, extension: int, amount: int) -> int:
    size = 1 << extension % 4
    return (signed(value, size) if extension >= 4 else value & mask(size)) << amount


def computed(size: int, compute: Callable[..., int]) -> Callable[..., None]:
    """The skeleton of an instruction whose result is a function of its source registers."""
    ones = mask(size)
    return lambda hart, d, *sources: hart.set(d, compute(*(hart.get(each) & ones for each in sources)) & ones)


# Loads and stores


def transfers() -> Iterator[Variant]:
    # The mnemonic, the bytes in memory and in the register, and the field opc.
    for stem, letter, size, width, opc in (
        *(("ld", "", 4, 4, 1), ("ld", "", 8, 8, 1), ("ld", "b", 1, 4, 1), ("ld", "h", 2, 4, 1)),
        *(("ld", "sb", 1, 4, 3), ("ld", "sh", 2, 4, 3), ("ld", "sb", 1, 8, 2), ("ld", "sh", 2, 8, 2)),
        ("ld", "sw", 4, 8, 2),
        *(("st", "", 4, 4, 0), ("st", "", 8, 8, 0), ("st", "b", 1, 4, 0), ("st", "h", 2, 4, 0)),
    ):
        yield from _single(stem, letter, size, width, opc)
    for name, size, width, opcode in (
        *(("ldp", 4, 4, 0x28400000), ("ldp", 8, 8, 0xA8400000), ("ldpsw", 4, 8, 0x68400000)),
        *(("stp", 4, 4, 0x28000000), ("stp", 8, 8, 0xA8000000)),
    ):
        yield from _pair(name, size, width, opcode)


def _mover(loads: bool, access: Access, extends_to: int) -> Callable[[Hart, int, int], None]:
    """Moves one register from or to an address. `extends_to` is the size that a load extends the sign to."""
    ones, top = mask(extends_to), mask(8)
    if loads:
        return lambda hart, t, address: hart.set(t, signed(hart.load(address & top, access), access.size) & ones)
    return lambda hart, t, address: hart.store(address & top, access, hart.get(t))


def _transferring(loads: bool, width: int, offsets: Numbers, bits: str) -> Format:
    t = Operand("t", Role.RESULT if loads else Role.SOURCE, X if width == 8 else W, "4:0")
    offset = Operand("offset", Role.OFFSET, offsets, bits)
    return Format(t, replace(t, name="t2", bits="14:10"), BASE, offset, replace(offset, name="step", role=Role.OPTION))


def _distinct(*registers: int) -> Restriction | None:
    return Restriction(WHY) if len(set(registers)) < len(registers) else None


def _single(stem: str, letter: str, size: int, width: int, opc: int) -> Iterator[Variant]:
    loads, extends_sign, scale = stem == "ld", opc >= 2, size.bit_length() - 1
    access = Access(size, RELAXED, may_be_misaligned, atomic=False)
    move = _mover(loads, access, width if extends_sign else size)

    def at_offset(hart: Hart, t: int, n: int, offset: int) -> None:
        move(hart, t, base_address(hart, n) + offset)

    def writing_back(before: bool, hart: Hart, t: int, n: int, step: int) -> None:
        base = base_address(hart, n)
        move(hart, t, base + step if before else base)
        hart.set(n, base + step)

    def indexed(hart: Hart, t: int, n: int, index: int, extension: int, amount: int) -> None:
        at_offset(hart, t, n, extended(hart.get(index), extension, amount))

    def variant(form: Format, r: str, address: str, mode: int, execute: Callable[..., None]) -> Variant:
        suffix = {4: ".w", 8: ".x"}[width] if letter in ("", "sb", "sh") else ""
        opcode, family = 0x38000000 | scale << 30 | opc << 22 | mode, stem + r + ("s" if extends_sign else "")
        syntax, kind = f"{stem}{r}{letter} {{t}}, {address}", Kind.LOAD if loads else Kind.STORE
        return form(syntax, opcode, execute, kind, family=family, access=access, suffix=suffix)

    scaled = _transferring(loads, width, Numbers(0, 4095 * size, size), "21:10")
    form = _transferring(loads, width, signed_numbers(9), "20:12")
    yield replace(variant(scaled, "r", "[{n}<, #{offset}>]", 1 << 24, at_offset), drawn=True)
    yield replace(variant(form, "ur", "[{n}<, #{offset}>]", 0, at_offset), drawn=not extends_sign)
    for address, mode, before in (("[{n}, #{offset}]!", 0xC00, True), ("[{n}], #{step}", 0x400, False)):
        stepping = variant(form, "r", address, mode, partial(writing_back, before))
        yield replace(stepping, writes_back=True, restriction=lambda t, n, _: _distinct(t, n))
    for names, description, extensions in ((W, "uxtw or sxtw", (2, 6)), (X, "sxtx", (7,))):
        form = form.using(
            Operand("index", Role.BASE, names, "20:16"),
            Operand("extend", Role.OPTION, EXTENSIONS.only(description, extensions), "15:13"),
            option("amount", scale, "12", step=scale or 1),
        )
        yield variant(form, "r", "[{n}, {index}, {extend}< #{amount}>]", 0x200800, indexed)
    address = "[{n}, {index}<, lsl #{amount}>]"
    yield variant(form, "r", address, 0x206800, lambda hart, t, n, index, by: indexed(hart, t, n, index, UXTX, by))


def _pair(name: str, size: int, width: int, opcode: int) -> Iterator[Variant]:
    loads, access = name.startswith("ld"), Access(size, RELAXED, may_be_misaligned, atomic=False)
    move, form = _mover(loads, access, width), _transferring(loads, width, signed_numbers(7, size), "21:15")

    def execute(before: bool, back: bool, hart: Hart, t: int, t2: int, n: int, step: int) -> None:
        base = base_address(hart, n)
        address = base + step if before else base
        with several_accesses():
            move(hart, t, address)
            move(hart, t2, address + size)
        if back:
            hart.set(n, base + step)

    def restriction(back: bool, t: int, t2: int, n: int, step: int) -> Restriction | None:
        return Restriction(WHY) if (loads and t == t2) or (back and n in (t, t2)) else None

    for address, mode in (("[{n}<, #{offset}>]", 0b10), ("[{n}, #{offset}]!", 0b11), ("[{n}], #{step}", 0b01)):
        before, back = bool(mode & 2), bool(mode & 1)
        syntax, kind = f"{name} {{t}}, {{t2}}, {address}", Kind.LOAD if loads else Kind.STORE
        variant = form(syntax, opcode | mode << 23, partial(execute, before, back), kind, access=access, accesses=2)
        yield replace(variant, writes_back=back, restriction=partial(restriction, back))


# Work on registers


def _bit_mask(size: int, code: int) -> int | None:
    """The pseudocode DecodeBitMasks, of N:immr:imms."""
    rotation, ones = code >> 6 & 63, code & 63
    element = 1 << (code >> 12 << 6 | ~ones & 63).bit_length() >> 1
    if not 2 <= element <= 8 * size or ones % element == element - 1:
        return None
    repeated = ((2 << ones % element) - 1) * (mask(size) // ((1 << element) - 1))
    return bits.rotate_right(repeated, rotation, size) & mask(size)


BIT_MASKS = {size: Coded("a repeated run of ones", 13, partial(_bit_mask, size), size) for size in (4, 8)}


def moves(size: int) -> Iterator[Variant]:
    ones = mask(size)
    form = format_of(size).using(option("imm", 0xFFFF, "20:5"), option("amount", 8 * size - 16, "22:21", step=16))
    kept = form.using(replace(form.by_name["d"], role=Role.EXCHANGED))

    def insert(hart: Hart, d: int, value: int, amount: int) -> None:
        hart.set(d, hart.get(d) & ones & ~(0xFFFF << amount) | value << amount)

    def in_one_instruction(d: int, value: int) -> list[int]:
        for variant, wanted in ((movz, value & ones), (movn, ~value & ones)):
            for amount in range(0, 8 * size, 16):
                if wanted & ~(0xFFFF << amount) == 0:
                    return [variant.encode((d, wanted >> amount, amount))]
        if value & ones not in BIT_MASKS[size] or d == ZR:
            raise NotEncodable("no one instruction makes this constant")
        return [0x320003E0 | sf(size) | BIT_MASKS[size].to_bits(value & ones) << 10 | d]  # ORR with the zero register.

    operands = " {d}, #{imm}<, lsl #{amount}>"
    yield (movz := form("movz" + operands, 0x52800000 | sf(size), lambda h, d, n, by: h.set(d, n << by)))
    yield (movn := form("movn" + operands, 0x12800000 | sf(size), lambda h, d, n, by: h.set(d, ~(n << by) & ones)))
    yield kept("movk" + operands, 0x72800000 | sf(size), insert)
    any_value = Numbers(-(ones + 1) // 2, ones, drawn=Numbers(-0x10000, 0xFFFF).values)
    form = form.using(Operand("imm", Role.OPTION, any_value))
    yield form("mov {d}, #{imm}", None, lambda h, d, n: h.set(d, n & ones), expansion=in_one_instruction, drawn=True)
    copy = computed(size, int)
    yield format_of(size)("mov {d}, {m}", 0x2A0003E0 | sf(size), copy, drawn=True)
    yield format_of(size, "dn")("mov {d}, {n}", 0x11000000 | sf(size), copy, drawn=True)


def _shifted(size: int, apply: Callable[..., None], hart: Hart, d: int, n: int, m: int, shift: int, by: int) -> None:
    apply(hart, d, n, SHIFTERS[shift](hart.get(m), by, size) if by else hart.get(m))


SHIFTED = "{m}<, {shift} #{amount}>"


def sums(size: int) -> Iterator[Variant]:
    def add(
        subtracts: bool, sets_flags: bool, hart: Hart, d: int, n: int, value: int, carry: int | None = None
    ) -> None:
        a, b, carry = hart.get(n), ~value if subtracts else value, subtracts if carry is None else carry
        hart.set(d, a + b + carry & mask(size))
        if sets_flags:
            hart.set(FLAGS, add_with_carry(a, b, carry, size)[1])

    def on_immediate(apply: Callable[..., None], hart: Hart, d: int, n: int, value: int, amount: int) -> None:
        apply(hart, d, n, value << amount)

    def on_extended(apply: Callable[..., None], hart: Hart, d: int, n: int, m: int, extension: int, by: int) -> None:
        apply(hart, d, n, extended(hart.get(m), extension, by))

    def with_carry(apply: Callable[..., None], hart: Hart, d: int, n: int, m: int) -> None:
        apply(hart, d, n, hart.get(m), bool(hart.get(FLAGS) & C))

    no_rotation = Names("lsl, lsr or asr", dict(enumerate(("lsl", "lsr", "asr"))), never_drawn=(1, 2))
    shifting = format_of(size).using(Operand("shift", Role.OPTION, no_rotation, "23:22"))
    sources = {W: range(8)} if size == 4 else {W: (0, 1, 2, 4, 5, 6), X: (3, 7)}
    # The name, that with a carry, and that without a result. Their place is the fields op and S.
    names = (("add", "adc", ""), ("adds", "adcs", "cmn"), ("sub", "sbc", ""), ("subs", "sbcs", "cmp"))
    for code, (name, carrying, comparing) in enumerate(names):
        apply, top = partial(add, code >= 2, bool(comparing)), sf(size) | code << 29
        form = format_of(size, "n" if comparing else "dn")
        immediate = form.using(Operand("imm", Role.OPTION, Numbers(0, 4095), "21:10"), option("amount", 12, "22", 12))
        ways = [
            (shifting, SHIFTED, 0x0B000000, partial(_shifted, size, apply)),
            (immediate, "#{imm}<, lsl #{amount}>", 0x11000000, partial(on_immediate, apply)),
        ]
        for registers, extensions in sources.items():
            extend = Operand("extend", Role.OPTION, EXTENSIONS.only("an extension that fits m", extensions), "15:13")
            extending = form.using(Operand("m", Role.SOURCE, registers, "20:16"), extend, option("amount", 4, "12:10"))
            ways.append((extending, "{m}, {extend}< #{amount}>", 0x0B200000, partial(on_extended, apply)))
        for maker, second, opcode, execute in ways:
            drawn = maker in (shifting, immediate)
            yield (
                real := maker(f"{name} {{d}}, {{n}}, {second}", opcode | top, execute, drawn=drawn and not comparing)
            )
            if comparing:
                yield alias(real, f"{comparing} {{n}}, {second}", drawn and comparing == "cmp", d=ZR)
            if maker is shifting and name.startswith("sub"):
                yield alias(real, f"{name.replace('sub', 'neg')} {{d}}, {second}", n=ZR)
        yield shifting(carrying + " {d}, {n}, {m}", 0x1A000000 | top, partial(with_carry, apply))


# The name, the fields opc and N, and the meaning.
LOGIC: tuple[tuple[str, int, int, Combine], ...] = (
    *(("and", 0, 0, bits.bit_and), ("orr", 1, 0, bits.bit_or), ("eor", 2, 0, bits.bit_xor)),
    *(("bic", 0, 1, bits.bit_clear), ("orn", 1, 1, bits.or_not), ("eon", 2, 1, lambda a, b, size: a ^ ~b)),
    *(("ands", 3, 0, bits.bit_and), ("bics", 3, 1, bits.bit_clear)),
)


def logic(size: int) -> Iterator[Variant]:
    def operate(combine: Combine, sets_flags: bool, hart: Hart, d: int, n: int, value: int) -> None:
        result = combine(hart.get(n), value, size) & mask(size)
        hart.set(d, result)
        if sets_flags:
            hart.set(FLAGS, N * (signed(result, size) < 0) | Z * (result == 0))

    for name, opc, inverts, combine in LOGIC:
        apply, top, start = partial(operate, combine, opc == 3), sf(size) | opc << 29, name + " {d}, {n}, "
        execute, drawn = partial(_shifted, size, apply), name in ("and", "orr", "eor", "bic")
        yield (on_registers := format_of(size)(start + SHIFTED, 0x0A000000 | top | inverts << 21, execute, drawn=drawn))
        if name == "orn":
            yield alias(on_registers, "mvn {d}, " + SHIFTED, n=ZR)
        if not inverts:
            form = format_of(size, "" if opc == 3 else "d").using(Operand("imm", Role.OPTION, BIT_MASKS[size], "22:10"))
            yield (on_immediate := form(start + "#{imm}", 0x12000000 | top, apply))
        if name == "ands":
            yield alias(on_registers, "tst {n}, " + SHIFTED, d=ZR)
            yield alias(on_immediate, "tst {n}, #{imm}", d=ZR)


def bit_fields(size: int) -> Iterator[Variant]:
    width, top = 8 * size, 0x80400000 if size == 8 else 0
    form = format_of(size).using(
        *(option("immr", width - 1, "21:16"), option("imms", width - 1, "15:10"), option("lsb", width - 1)),
        Operand("width", Role.OPTION, Numbers(1, width)),
    )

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

    real = {}
    for opc, names in enumerate((("sbfm", "sbfx", "sbfiz"), ("bfm", "bfxil", "bfi"), ("ubfm", "ubfx", "ubfiz"))):
        name, extracting, inserting = names
        real[name] = form(name + " {d}, {n}, #{immr}, #{imms}", 0x13000000 | top | opc << 29, partial(move, name))
        yield real[name]
        yield form.pseudo(extracting + " {d}, {n}, #{lsb}, #{width}", real[name], partial(field, False))
        yield form.pseudo(inserting + " {d}, {n}, #{lsb}, #{width}", real[name], partial(field, True))
    yield (extr := form("extr {d}, {n}, {m}, #{amount}", 0x13800000 | top, extract))
    yield form.pseudo("ror {d}, {n}, #{amount}", extr, lambda d, n, by: (d, n, n, by))
    yield form.pseudo("lsl {d}, {n}, #{amount}", real["ubfm"], lambda d, n, by: (d, n, -by % width, width - 1 - by))
    yield alias(real["ubfm"], "lsr {d}, {n}, #{immr}", imms=width - 1)
    yield alias(real["sbfm"], "asr {d}, {n}, #{immr}", imms=width - 1)
    for letter, length in (("b", 8), ("h", 16), ("w", 32)):
        for sign in "s" if size == 8 else "su":
            extension = alias(real[sign + "bfm"], f"{sign}xt{letter} {{d}}, {{n}}", immr=0, imms=length - 1)
            if length < width:
                yield replace(extension, operands=(form.by_name["d"], format_of(4).by_name["n"]))


def products(size: int) -> Iterator[Variant]:
    """Multiplication, division, and the other functions of whole registers."""
    form, top, width = format_of(size), sf(size), 8 * size
    functions: dict[str, tuple[int, Callable[..., int]]] = {
        "lsl {d}, {n}, {m}": (0x1AC02000, lambda n, m: bits.shift_left(n, m, size)),
        "lsr {d}, {n}, {m}": (0x1AC02400, lambda n, m: bits.shift_right(n, m, size)),
        "asr {d}, {n}, {m}": (0x1AC02800, lambda n, m: bits.shift_right_signed(n, m, size)),
        "ror {d}, {n}, {m}": (0x1AC02C00, lambda n, m: bits.rotate_right(n, m, size)),
        "udiv {d}, {n}, {m}": (0x1AC00800, lambda n, m: n // m if m else 0),
        "sdiv {d}, {n}, {m}": (0x1AC00C00, lambda n, m: quotient(signed(n, size), signed(m, size)) if m else 0),
        "mul {d}, {n}, {m}": (0x1B007C00, lambda n, m: n * m),
        "madd {d}, {n}, {m}, {a}": (0x1B000000, lambda n, m, a: a + n * m),
        "msub {d}, {n}, {m}, {a}": (0x1B008000, lambda n, m, a: a - n * m),
        "clz {d}, {n}": (0x5AC01000, lambda n: width - n.bit_length()),
        "rev {d}, {n}": (0x5AC00C00 if size == 8 else 0x5AC00800, lambda n: bits.reverse_bytes(n, size)),
    }
    for syntax, (opcode, compute) in functions.items():
        yield form(syntax, opcode | top, computed(size, compute))


def conditionals(size: int) -> Iterator[Variant]:
    """These read only the registers that the condition picks, for that decides what the result depends on."""
    top = sf(size)
    form = format_of(size).using(option("imm", 31, "20:16"), option("nzcv", 15, "3:0"))
    inverted = form.using(Operand("cond", Role.OPTION, CONDITIONS.only(str(CONDITIONS), range(ALWAYS))))

    def select(otherwise: Callable[[int], int], hart: Hart, d: int, n: int, m: int, condition: int) -> None:
        holds = condition_holds(condition, hart.get(FLAGS))
        hart.set(d, (hart.get(n) if holds else otherwise(hart.get(m))) & mask(size))

    def compare(subtracts: bool, is_register: bool, hart: Hart, n: int, b: int, nzcv: int, condition: int) -> None:
        flags = nzcv << 28
        if condition_holds(condition, hart.get(FLAGS)):
            b = hart.get(b) if is_register else b
            _, flags = add_with_carry(hart.get(n), ~b if subtracts else b, subtracts, size)
        hart.set(FLAGS, flags)

    def if_zero(wanted: bool, hart: Hart, t: int, target: int) -> None:
        hart.branch((hart.get(t) & mask(size) == 0) == wanted, target)

    def if_bit(wanted: int, hart: Hart, t: int, bit: int, target: int) -> None:
        hart.branch(hart.get(t) >> bit & 1 == wanted, target)

    # The name, that with one source, that with none, the opcode, and the result if the condition fails.
    selections: tuple[tuple[str, str, str, int, Callable[[int], int]], ...] = (
        ("csel", "", "", 0x1A800000, int),
        ("csinc", "cinc", "cset", 0x1A800400, lambda m: m + 1),
        ("csinv", "cinv", "csetm", 0x5A800000, lambda m: ~m),
        ("csneg", "cneg", "", 0x5A800400, lambda m: -m),
    )
    for name, unary, constant, opcode, otherwise in selections:
        yield (real := form(name + " {d}, {n}, {m}, {cond}", opcode | top, partial(select, otherwise)))
        if unary:
            yield inverted.pseudo(unary + " {d}, {n}, {cond}", real, lambda d, n, cond: (d, n, n, cond ^ 1))
        if constant:
            yield inverted.pseudo(constant + " {d}, {cond}", real, lambda d, cond: (d, ZR, ZR, cond ^ 1))
    for name, opcode, subtracts in (("ccmp", 0x7A400000, True), ("ccmn", 0x3A400000, False)):
        yield form(name + " {n}, {m}, #{nzcv}, {cond}", opcode | top, partial(compare, subtracts, True))
        yield form(name + " {n}, #{imm}, #{nzcv}, {cond}", opcode | top | 0x800, partial(compare, subtracts, False))
    yield form("cbz {t}, {target}", 0x34000000 | top, partial(if_zero, True), Kind.BRANCH)
    yield form("cbnz {t}, {target}", 0x35000000 | top, partial(if_zero, False), Kind.BRANCH)
    reach = Operand("target", Role.TARGET, signed_numbers(14, step=4), "18:5")
    form = form.using(option("bit", 8 * size - 1, "31 23:19"), reach)
    yield form("tbz {t}, #{bit}, {target}", 0x36000000, partial(if_bit, 0), Kind.BRANCH)
    yield form("tbnz {t}, #{bit}, {target}", 0x37000000, partial(if_bit, 1), Kind.BRANCH)


# Branches, barriers, hints and system registers

PREFETCHES = Names(
    "a prefetch such as pstl1strm",
    {
        kind << 3 | level - 1 << 1 | streams: f"p{name}l{level}{policy}"
        for kind, name in enumerate(("ld", "li", "st"))
        for level in (1, 2, 3)
        for streams, policy in enumerate(("keep", "strm"))
    },
)
SIGNS = "it may sign or check a pointer with a key that the model lacks. Remove it"


def control() -> Iterator[Variant]:
    def if_flags(hart: Hart, condition: int, target: int) -> None:
        hart.branch(condition_holds(condition, hart.get(FLAGS)), target)

    def call(hart: Hart, target: int) -> None:
        hart.branch(True, target)
        hart.set(LR, hart.following)

    def jump(hart: Hart, n: int) -> None:
        hart.branch(True, hart.get(n))

    form = format_of(8).using(
        Operand("cond", Role.OPTION, CONDITIONS, "3:0"),
        Operand("n", Role.SOURCE, X, "9:5", default=LR),
        Operand("option", Role.OPTION, BARRIER_OPTIONS, "11:8"),
        Operand("prefetch", Role.OPTION, PREFETCHES, "4:0"),
        Operand("landing", Role.OPTION, Names("c, j or jc", {1: "c", 2: "j", 3: "jc", 0: ""}), "7:6"),
        *(option("imm", 127, "11:5"), option("offset", 32760, "21:10", step=8)),
    )
    yield form.using(FAR)("b {target}", 0x14000000, lambda hart, target: hart.branch(True, target), Kind.BRANCH)
    yield form("b<.>{cond} {target}", 0x54000000, if_flags, Kind.BRANCH)
    yield form("dsb {option}", 0xD503309F, lambda hart, n: hart.fence(f"dsb {BARRIER_OPTIONS.show(n)}"), Kind.FENCE)
    yield form("isb <sy>", 0xD5033FDF, lambda hart: hart.fence("isb"), Kind.FENCE)
    yield form("mrs {d}, nzcv", 0xD53B4200, lambda hart, d: hart.set(d, hart.get(FLAGS)), voids_progress=True)
    yield form("msr nzcv, {t}", 0xD51B4200, lambda hart, t: hart.set(FLAGS, hart.get(t) & NZCV), voids_progress=True)
    for number, name in ((0, "nop"), (1, "yield"), (2, "wfe"), (4, "sev"), (5, "sevl"), (32, "bti <{landing}>")):
        yield form(name, 0xD503201F | number << 5, do_nothing, voids_progress=name != "nop")
    yield form.using(BASE)("prfm {prefetch}, [{n}<, #{offset}>]", 0xF9800000, do_nothing, voids_progress=True)

    yield form.using(FAR)("bl {target}", 0x94000000, call, Kind.BRANCH, refusal=LEAVES)
    yield form("blr {n}", 0xD63F0000, lambda hart, n: call(hart, hart.get(n)), Kind.BRANCH, refusal=LEAVES)
    yield form("br {n}", 0xD61F0000, jump, Kind.BRANCH, refusal=LEAVES)
    yield form("ret <{n}>", 0xD65F0000, jump, Kind.BRANCH, refusal=LEAVES)
    for name, opcode, step in (("adr", 0x10000000, 1), ("adrp", 0x90000000, 4096)):
        addressing = form.using(Operand("target", Role.TARGET, signed_numbers(21, step), "23:5 30:29"))
        yield addressing(name + " {d}, {target}", opcode, lambda hart, d, at: hart.set(d, at), refusal=READS_PC)
    for syntax, opcode in (("paciasp", 0xD503233F), ("autiasp", 0xD50323BF), ("hint #{imm}", 0xD503201F)):
        yield form(syntax, opcode, do_nothing, refusal=SIGNS)
    yield form("msr tpidr_el0, {t}", 0xD51BD040, do_nothing, refusal=SYSTEM)
    # The current task is taken to lie beside the stack.
    for name, opcode in (("sp_el0", 0xD5384100), ("tpidr_el0", 0xD53BD040)):
        yield form("mrs {d}, " + name, opcode, lambda hart, d: hart.set(d, hart.get(SP) & ~0xFFFF), refusal=SYSTEM)
