"""The plain 32-bit Arm instructions, which stand between the atomic ones in programs and compiled code.

Each has its A32 and its 32-bit Thumb encoding here. `narrow.py` has the 16-bit ones.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

from model import bits
from model.bits import Combine, mask, signed
from model.isa.arm.operands import (
    BASE,
    FLAGS,
    LR,
    PC,
    R_BUT_SP,
    R_SELDOM_SP,
    REAL_CONDITION,
    SHIFTS,
    SP,
    UNPREDICTABLE,
    ImmediateShifts,
    R,
    RegisterLists,
    conditional,
    is_thumb,
    it_blocks,
)
from model.isa.arm_common import (
    BARRIER_OPTIONS,
    NZCV,
    C,
    N,
    Z,
    add_with_carry,
    condition_holds,
    may_be_misaligned,
    several_accesses,
)
from model.isa.hart import RELAXED, Access, BeyondModel, Hart
from model.isa.operands import Coded, Names, Numbers, Operand, Role, listed, signed_numbers
from model.isa.rows import Isa, Kind, Restriction, Variant
from model.isa.tables import LEAVES, READS_PC, SYSTEM, Format, do_nothing

ONES = mask(4)
DRAWN_IMMEDIATES, DRAWN_OFFSETS = Numbers(0, 255).values, Numbers(-255, 255).values


def plain(isa: Isa) -> Iterator[Variant]:
    thumb = is_thumb(isa)
    for group in (transfers, doublewords, multiples, data_processing, computations, control):
        yield from group(thumb) if thumb else map(conditional, group(thumb))
    yield from unconditional(thumb)


@cache
def format_of(thumb: bool, sp: str = "") -> Format:
    """In Thumb, only the registers named in `sp` may be SP."""

    def register(name: str, role: Role, a32_bits: str, thumb_bits: str) -> Operand:
        if thumb:
            return Operand(name, role, R_SELDOM_SP if name in sp else R_BUT_SP, thumb_bits)
        return Operand(name, role, R, a32_bits)

    return Format(
        register("d", Role.RESULT, "15:12", "11:8"),
        register("a", Role.SOURCE, "19:16", "19:16"),
        register("m", Role.SOURCE, "3:0", "3:0"),
        register("s", Role.SOURCE, "11:8", "3:0"),
        register("index", Role.BASE, "3:0", "3:0"),
        BASE,
    )


# Loads and stores


def _must_be_word_aligned(hart: Hart, address: int, access: Access) -> None:
    raise BeyondModel("a load or store of several registers is misaligned, which Linux may or may not emulate")


WORD = Access(4, RELAXED, _must_be_word_aligned, atomic=False)


@cache
def _up_or_down(width: int, step: int = 1) -> Coded:
    """An offset whose top bit says whether the others are added or subtracted."""
    reach = (1 << width) - 1

    def expand(code: int) -> int | None:
        return (code & reach) * step if code > reach else -code * step or None

    description = str(Numbers(-reach * step, reach * step, step))
    return Coded(description, width + 1, expand, drawn=DRAWN_OFFSETS if step == 1 else ())


def _thumb_offset(code: int) -> int | None:
    """Bit 23 selects twelve bits that are added. Without it, 1100 stands before eight that are subtracted."""
    if code >> 12:
        return code & 0xFFF
    return -(code & 0xFF) or None if code >> 8 == 0b1100 else None


THUMB_OFFSETS = Coded("a number from -255 to 4095", 13, _thumb_offset, drawn=DRAWN_OFFSETS)
AT_OFFSET, PRE_INDEXED, POST_INDEXED = "[{n}<, #{offset}>]", "[{n}, #{offset}]!", "[{n}], #{step}"


def _with_offset(form: Format, domain: Coded, bits: str) -> Format:
    return form.using(Operand("offset", Role.OFFSET, domain, bits), Operand("step", Role.OPTION, domain, bits))


# The name, the size, and the opcodes in A32 and in Thumb.
# fmt: off
TRANSFERS = (
    ("ldr",   4, 0x04100000, 0xF8500000), ("str",   4, 0x04000000, 0xF8400000),
    ("ldrb",  1, 0x04500000, 0xF8100000), ("strb",  1, 0x04400000, 0xF8000000),
    ("ldrh",  2, 0x005000B0, 0xF8300000), ("strh",  2, 0x004000B0, 0xF8200000),
    ("ldrsb", 1, 0x005000D0, 0xF9100000), ("ldrsh", 2, 0x005000F0, 0xF9300000),
)
# fmt: on


def transfers(thumb: bool) -> Iterator[Variant]:
    for name, size, a32, in_thumb in TRANSFERS:
        yield from _single(thumb, name, size, in_thumb if thumb else a32)


def _single(thumb: bool, name: str, size: int, opcode: int) -> Iterator[Variant]:
    access, loads = Access(size, RELAXED, may_be_misaligned, atomic=False), name.startswith("ld")
    extends_sign = name.startswith("ldrs")

    def move(hart: Hart, t: int, address: int) -> None:
        if loads:
            value = hart.load(address & ONES, access)
            hart.set(t, signed(value, size) if extends_sign else value)
        else:
            hart.store(address & ONES, access, hart.get(t))

    def at_offset(hart: Hart, t: int, n: int, offset: int) -> None:
        move(hart, t, hart.get(n) + offset)

    def writing_back(before: bool, hart: Hart, t: int, n: int, step: int) -> None:
        base = hart.get(n)
        move(hart, t, base + step if before else base)
        hart.set(n, base + step)

    def indexed(hart: Hart, t: int, n: int, index: int, amount: int = 0) -> None:
        at_offset(hart, t, n, hart.get(index) << amount)

    def variant(form: Format, address: str, mode: int, execute: Callable[..., None]) -> Variant:
        kind, family = (Kind.LOAD, "load") if loads else (Kind.STORE, "store")
        return form(f"{name} {{t}}, {address}", opcode ^ mode, execute, kind, family=family, access=access)

    registers = format_of(thumb, "d" if size == 4 else "").by_name["d"].domain
    form = format_of(thumb).using(Operand("t", Role.RESULT if loads else Role.SOURCE, registers, "15:12"))
    # What each way of addressing changes in the opcode: an offset, pre-indexed, post-indexed, and an index.
    if thumb:
        modes, amounts = (0, 0xD00, 0x900, 0), Operand("amount", Role.OPTION, Numbers(0, 3), "5:4")
        offsets, steps = _with_offset(form, THUMB_OFFSETS, "23 11:0"), _with_offset(form, _up_or_down(8), "9 7:0")
    elif opcode & 1 << 26:
        modes, amounts = (0x1000000, 0x1200000, 0, 0x3800000), Operand("amount", Role.OPTION, Numbers(0, 31), "11:7")
        offsets = steps = _with_offset(form, _up_or_down(12), "23 11:0")
    else:
        modes, amounts = (0x1000000, 0x1200000, 0, 0x1C00000), Operand("amount", Role.OPTION, Numbers(0, 0))
        offsets = steps = _with_offset(form, _up_or_down(8), "23 11:8 3:0")
    yield replace(variant(offsets, AT_OFFSET, modes[0], at_offset), drawn=True)
    for address, mode, before in ((PRE_INDEXED, modes[1], True), (POST_INDEXED, modes[2], False)):
        stepping = variant(steps, address, mode, partial(writing_back, before))
        yield replace(stepping, writes_back=True, restriction=lambda t, n, _: UNPREDICTABLE if t == n else None)
    yield variant(form.using(amounts), "[{n}, {index}<, lsl #{amount}>]", modes[3], indexed)


def _move_words(loads: bool, hart: Hart, registers: list[int], address: int) -> None:
    with several_accesses():
        for place, register in enumerate(registers):
            at = address + 4 * place & ONES
            if not loads:
                hart.store(at, WORD, hart.get(register))
            elif register == PC:
                hart.branch(True, hart.load(at, WORD) & ~1)
            else:
                hart.set(register, hart.load(at, WORD))


def doublewords(thumb: bool) -> Iterator[Variant]:
    yield from _doubleword(thumb, "ldrd", 0xE8500000 if thumb else 0x000000D0)
    yield from _doubleword(thumb, "strd", 0xE8400000 if thumb else 0x000000F0)


def _doubleword(thumb: bool, name: str, opcode: int) -> Iterator[Variant]:
    """The operands are one register in A32 and two in Thumb, then the base, and then an offset or an index."""
    loads = name == "ldrd"

    def registers_of(values: tuple[int, ...]) -> list[int]:
        return [values[0], values[1] if thumb else values[0] + 1]

    def execute(before: bool, back: bool, hart: Hart, *values: int) -> None:
        n, step = values[-2:]
        base = hart.get(n)
        _move_words(loads, hart, registers_of(values), base + step if before else base)
        if back:
            hart.set(n, base + step)

    def indexed(hart: Hart, t: int, n: int, index: int) -> None:
        execute(True, False, hart, t, n, hart.get(index))

    def restriction(must_differ: bool, place: int, *values: int) -> Restriction | None:
        t, t2 = registers_of(values)
        bad_pair = loads and t == t2 if thumb else t % 2
        return UNPREDICTABLE if bad_pair or (must_differ and values[place] in (t, t2)) else None

    def variant(address: str, mode: int, execute: Callable[..., None]) -> Variant:
        syntax = f"{name} {{t}}, {{t2}}, {address}" if thumb else f"{name} {{t}}, {{t+1}}, {address}"
        return form(syntax, opcode | mode, execute, Kind.LOAD if loads else Kind.STORE, access=WORD, accesses=2)

    t = Operand("t", Role.RESULT if loads else Role.SOURCE, R_BUT_SP if thumb else R, "15:12", pair=not thumb)
    offsets = (_up_or_down(8, 4), "23 7:0") if thumb else (_up_or_down(8), "23 11:8 3:0")
    form = _with_offset(format_of(thumb).using(t, replace(t, name="t2", bits="11:8")), *offsets)
    for address, before, back, a32, in_thumb in (
        (AT_OFFSET, True, False, 0x1400000, 0x1000000),
        (PRE_INDEXED, True, True, 0x1600000, 0x1200000),
        (POST_INDEXED, False, True, 0x0400000, 0x0200000),
    ):
        stepping = variant(address, in_thumb if thumb else a32, partial(execute, before, back))
        yield replace(stepping, writes_back=back, restriction=partial(restriction, back, -2))
    if not thumb:
        yield replace(variant("[{n}, {index}]", 0x1800000, indexed), restriction=partial(restriction, loads, -1))


def register_list(role: Role, domain: RegisterLists, bits: str) -> Operand:
    return Operand("list", role, domain, bits, is_list=True, pattern=r"\{[^}]*\}")


def multiples(thumb: bool) -> Iterator[Variant]:
    def execute(loads: bool, below: bool, back: bool, hart: Hart, n: int, chosen: int) -> None:
        base, length = hart.get(n), 4 * chosen.bit_count()
        _move_words(loads, hart, listed(chosen), base - length if below else base)
        if back:
            hart.set(n, base - length if below else base + length)

    def restriction(back: bool, on_stack: bool, n: int, chosen: int) -> Restriction | None:
        # In Thumb a single register needs a 16-bit encoding.
        alone = thumb and chosen.bit_count() == 1 and not (on_stack and chosen & 0x1F00 == 0)
        returns_twice = thumb and chosen >> LR == 0b11
        return UNPREDICTABLE if alone or returns_twice or (back and chosen >> n & 1) else None

    usual = RegisterLists(0x5FFF)
    with_pc = RegisterLists(0xDFFF if thumb else 0xFFFF, needed=1 << PC)
    for name, kind, lists in (("ldm", Kind.LOAD, usual), ("ldm", Kind.LOAD, with_pc), ("stm", Kind.STORE, usual)):
        loads, refusal = kind is Kind.LOAD, LEAVES if lists is with_pc else ""
        form = format_of(thumb).using(register_list(Role.RESULT if loads else Role.SOURCE, lists, "15:0"))
        for below, back in ((False, False), (False, True), (True, False), (True, True)):
            syntax = f"{name}{'db' if below else ''} {{n}}{'!' if back else ''}, {{list}}"
            opcode = (0xE8000000 if thumb else 0x08000000) | 1 << 23 + below | back << 21 | loads << 20
            variant = form(syntax, opcode, partial(execute, loads, below, back), kind, access=WORD, accesses=16)
            yield (
                variant := replace(
                    variant, writes_back=back, restriction=partial(restriction, back, False), refusal=refusal
                )
            )
            if back and below != loads:
                operands = (Operand("n", Role.BASE, R.only("sp", [SP]), "19:16", default=SP), variant.operands[1])
                syntax = "pop {list}" if loads else "push {list}"
                yield replace(variant, syntax=syntax, operands=operands, restriction=partial(restriction, True, True))


# Work on registers


def _a32_immediate(code: int) -> int:
    """The pseudocode A32ExpandImm."""
    return bits.rotate_right(code & 0xFF, 2 * (code >> 8), 4) & ONES


def _thumb_immediate(code: int) -> int:
    """The pseudocode T32ExpandImm."""
    if code >> 10:
        return bits.rotate_right(0x80 | code & 0x7F, code >> 7, 4) & ONES
    return (code & 0xFF) * (1, 0x00010001, 0x01000100, 0x01010101)[code >> 8]


A32_IMMEDIATES = Coded("eight bits, rotated by an even number", 12, _a32_immediate, 4, DRAWN_IMMEDIATES)
THUMB_IMMEDIATES = Coded("eight bits, shifted or repeated", 12, _thumb_immediate, 4, DRAWN_IMMEDIATES)
Shifted = tuple[int, bool | None]
"""A second operand, and the carry out of its shift if there is one."""


def shifted(value: int, kind: int, amount: int) -> Shifted:
    """The pseudocode Shift_C."""
    if amount == 0:
        return value, None
    if SHIFTS[kind] == "lsl":
        return value << amount & ONES, bool(value << amount >> 32 & 1)
    if SHIFTS[kind] == "ror":
        value = bits.rotate_right(value, amount, 4) & ONES
        return value, bool(value >> 31)
    value = signed(value, 4) if SHIFTS[kind] == "asr" else value
    return value >> amount & ONES, bool(value >> amount - 1 & 1)


def _by_immediate(hart: Hart, m: int, shift: int = 0) -> Shifted:
    if shift == 0:
        return hart.get(m), None
    value, kind, amount = hart.get(m), shift & 3, shift >> 2
    if shift == 0b11:  # RRX
        return bool(hart.get(FLAGS) & C) << 31 | value >> 1, bool(value & 1)
    return shifted(value, kind, amount or 32)


def _by_register(hart: Hart, m: int, kind: int, s: int) -> Shifted:
    return shifted(hart.get(m), kind, hart.get(s) & 0xFF)


class DataProcessing(NamedTuple):
    name: str
    a32: int | None
    thumb: int | None
    """The operation's number in each instruction set."""
    combine: Combine | None = None
    """The meaning of a logical operation. The others are sums."""
    inverts: tuple[int, int] = (0, 0)
    """The bits of each summand that are inverted."""
    carry: int | None = 0
    """What is carried into the sum. None for the carry flag."""
    has_result: bool = True
    has_first: bool = True
    """Whether there is a register before the second operand."""

    def meaning(self, second: Callable[..., Shifted], sets_flags: bool) -> Callable[..., None]:
        """`second` takes the hart and the operands that follow the first register."""
        combine, (invert_a, invert_b), carry_in = self.combine, self.inverts, self.carry

        def execute(hart: Hart, d: int | None, first: int | None, *rest: int) -> None:
            a = 0 if first is None else hart.get(first)
            b, carry = second(hart, *rest)
            if combine:
                result = combine(a, b, 4) & ONES
            else:
                a, b, c = a ^ invert_a, b ^ invert_b, bool(hart.get(FLAGS) & C) if carry_in is None else carry_in
                result = a + b + c
            # The result is set before the flags are read again, so that it does not seem to depend on them.
            if d is not None:
                hart.set(d, result)
            if sets_flags and combine:
                kept = hart.get(FLAGS) & ~(N | Z if carry is None else N | Z | C)
                hart.set(FLAGS, kept | result & N | Z * (result == 0) | C * bool(carry))
            elif sets_flags:
                hart.set(FLAGS, hart.get(FLAGS) & ~NZCV | add_with_carry(a, b, c, 4)[1])

        if not self.has_first:
            return lambda hart, d, *rest: execute(hart, d, None, *rest)
        return execute if self.has_result else lambda hart, *values: execute(hart, None, *values)


# fmt: off
MOVE = DataProcessing("mov", 13, 2, bits.swap, has_first=False)
DATA_PROCESSING = (
    MOVE,
    DataProcessing("mvn", 15,   3,    lambda a, b, size: ~b, has_first=False),
    DataProcessing("add", 4,    8),
    DataProcessing("adc", 5,    10,   carry=None),
    DataProcessing("sub", 2,    13,   inverts=(0, ONES), carry=1),
    DataProcessing("sbc", 6,    11,   inverts=(0, ONES), carry=None),
    DataProcessing("rsb", 3,    14,   inverts=(ONES, 0), carry=1),
    DataProcessing("rsc", 7,    None, inverts=(ONES, 0), carry=None),
    DataProcessing("and", 0,    0,    bits.bit_and),
    DataProcessing("orr", 12,   2,    bits.bit_or),
    DataProcessing("eor", 1,    4,    bits.bit_xor),
    DataProcessing("bic", 14,   1,    bits.bit_clear),
    DataProcessing("orn", None, 3,    bits.or_not),
    DataProcessing("cmp", 10,   13,   inverts=(0, ONES), carry=1, has_result=False),
    DataProcessing("cmn", 11,   8,    has_result=False),
    DataProcessing("tst", 8,    0,    bits.bit_and, has_result=False),
    DataProcessing("teq", 9,    4,    bits.bit_xor, has_result=False),
)
# fmt: on
DRAWN = ("mov", "add", "sub", "and", "orr", "eor", "bic", "cmp")
MAY_NAME_SP = {"mov": "dm", "add": "da", "adds": "da", "sub": "da", "subs": "da", "cmp": "a", "cmn": "a"}
"""In Thumb."""


def _sp_only_from_sp(d: int, a: int, *_: int) -> Restriction | None:
    return UNPREDICTABLE if d == SP != a else None


def data_processing(thumb: bool) -> Iterator[Variant]:
    immediates = THUMB_IMMEDIATES if thumb else A32_IMMEDIATES

    def immediate(hart: Hart, value: int) -> Shifted:
        is_rotated = value > 0xFF and (not thumb or immediates.to_bits(value) >> 10)
        return value, bool(value >> 31) if is_rotated else None

    shift = r"rrx|[a-z]{3} ?#? ?\w+"
    operands = (
        Operand("imm", Role.OPTION, immediates, "26 14:12 7:0" if thumb else "11:0"),
        Operand("shift", Role.OPTION, ImmediateShifts(), "14:12 7:4" if thumb else "11:5", pattern=shift),
        Operand("kind", Role.OPTION, Names("a shift", dict(enumerate(SHIFTS))), "6:5"),
    )
    seconds: list[tuple[str, int, Callable[..., Shifted]]] = [
        ("{m}<, {shift}>", 0xEA000000 if thumb else 0, _by_immediate),
        ("#{imm}", 0xF0000000 if thumb else 0x02000000, immediate),
    ]
    if not thumb:
        seconds.append(("{m}, {kind} {s}", 0x10, _by_register))
    for row in DATA_PROCESSING:
        if (number := row.thumb if thumb else row.a32) is None:
            continue
        first, unused = "{d}, {a}", 0
        if not row.has_first or not row.has_result:
            first, unused = ("{d}", 0xF0000) if row.has_result else ("{a}", 0xF00)
        for name, sets_flags in (
            {row.name: False, row.name + "s": True}.items() if row.has_result else [(row.name, True)]
        ):
            top = number << 21 | sets_flags << 20 | (unused if thumb else 0)
            for second, opcode, value in seconds:
                if row is MOVE and value is _by_register:
                    continue  # A move with a shift goes by the name of the shift.
                second = "{m}" if row is MOVE and value is _by_immediate else second
                sp = "" if row is MOVE and value is immediate else MAY_NAME_SP.get(name, "")
                form, drawn = format_of(thumb, sp).using(*operands), name in DRAWN and value is not _by_register
                variant = form(f"{name} {first}, {second}", opcode | top, row.meaning(value, sets_flags), drawn=drawn)
                yield replace(variant, restriction=_sp_only_from_sp) if thumb and sp == "da" else variant
    yield from _shifts(thumb)


def _shifts(thumb: bool) -> Iterator[Variant]:
    def by_immediate(kind: int, hart: Hart, m: int, amount: int) -> Shifted:
        return shifted(hart.get(m), kind, amount)

    def by_register(kind: int, hart: Hart, m: int, s: int) -> Shifted:
        return _by_register(hart, m, kind, s)

    for kind, name in enumerate(SHIFTS):
        amounts = Numbers(1, 32 if name in ("lsr", "asr") else 31)
        form = format_of(thumb).using(Operand("amount", Role.OPTION, amounts, "14:12 7:6" if thumb else "11:7"))
        for s, sets_flags in (("", False), ("s", True)):
            opcode = (0xEA4F0000 | kind << 4 if thumb else 0x01A00000 | kind << 5) | sets_flags << 20
            execute = MOVE.meaning(partial(by_immediate, kind), sets_flags)
            yield form(name + s + " {d}, {m}, #{amount}", opcode, execute)
            execute = MOVE.meaning(partial(by_register, kind), sets_flags)
            if thumb:
                yield form(name + s + " {d}, {a}, {s}", 0xFA00F000 | kind << 21 | sets_flags << 20, execute)
            else:
                yield form(name + s + " {d}, {m}, {s}", opcode | 0x10, execute)


def computations(thumb: bool) -> Iterator[Variant]:
    form = format_of(thumb).using(
        Operand("imm", Role.OPTION, Numbers(0, 0xFFFF), "19:16 26 14:12 7:0" if thumb else "19:16 11:0"),
        Operand("lsb", Role.OPTION, Numbers(0, 31), "14:12 7:6" if thumb else "11:7"),
        Operand("width", Role.OPTION, Numbers(1, 32, bias=1), "4:0" if thumb else "20:16"),
    )
    d, a, m, _ = form.named_in("{d}{a}{m}{s}")

    def of_registers(compute: Callable[..., int]) -> Callable[..., None]:
        return lambda hart, d, *sources: hart.set(d, compute(*map(hart.get, sources)))

    def extend(size: int, extends_sign: bool, *values: int) -> int:
        """The last value is extended, and added to the one before it if there is one."""
        return sum(values[:-1]) + (signed(values[-1], size) if extends_sign else values[-1] & mask(size))

    def extract(hart: Hart, d: int, source: int, lsb: int, width: int) -> None:
        hart.set(d, hart.get(source) >> lsb & (1 << width) - 1)

    def pick(a32: int, in_thumb: int) -> int:
        return in_thumb if thumb else a32

    for sign, letter, size, a32, in_thumb in (
        *(("s", "h", 2, 0x06B00070, 0xFA00F080), ("u", "h", 2, 0x06F00070, 0xFA10F080)),
        *(("s", "b", 1, 0x06A00070, 0xFA40F080), ("u", "b", 1, 0x06E00070, 0xFA50F080)),
    ):
        execute = of_registers(partial(extend, size, sign == "s"))
        yield form(f"{sign}xt{letter} {{d}}, {{m}}", pick(a32, in_thumb) | 0xF0000, execute)
        yield form(f"{sign}xta{letter} {{d}}, {{a}}, {{m}}", pick(a32, in_thumb), execute)
    yield form("movw {d}, #{imm}", pick(0x03000000, 0xF2400000), lambda hart, d, value: hart.set(d, value))
    top = form.using(replace(d, role=Role.EXCHANGED))
    yield top("movt {d}, #{imm}", pick(0x03400000, 0xF2C00000), lambda h, d, n: h.set(d, h.get(d) & 0xFFFF | n << 16))
    ubfx = form.using(replace(m, bits=a.bits)) if thumb else form
    syntax, opcode = "ubfx {d}, {m}, #{lsb}, #{width}", pick(0x07E00050, 0xF3C00000)
    yield ubfx(
        syntax, opcode, extract, restriction=lambda d, m, lsb, width: UNPREDICTABLE if lsb + width > 32 else None
    )
    # Thumb names the source of these twice.
    twice = Names(str(R_BUT_SP), {r: R.show(r) for r in R_BUT_SP.values}, codes={r: r * 0x11 for r in R_BUT_SP.values})
    unary = form.using(Operand("m", Role.SOURCE, twice, "19:16 3:0")) if thumb else form
    yield unary("clz {d}, {m}", pick(0x016F0F10, 0xFAB0F080), of_registers(lambda m: 32 - m.bit_length()))
    yield unary("rev {d}, {m}", pick(0x06BF0F30, 0xFA90F080), of_registers(lambda m: bits.reverse_bytes(m, 4)))
    product = form if thumb else form.using(replace(d, bits="19:16"), replace(a, bits="3:0"), replace(m, bits="11:8"))
    yield product("mul {d}, {a}, {m}", pick(0x00000090, 0xFB00F000), of_registers(lambda a, m: a * m))
    if thumb:
        wide = format_of(thumb, "da").using(Operand("imm", Role.OPTION, Numbers(0, 4095), "26 14:12 7:0"))
        adding = partial(wide, restriction=_sp_only_from_sp)
        yield adding("addw {d}, {a}, #{imm}", 0xF2000000, lambda hart, d, a, value: hart.set(d, hart.get(a) + value))
        yield adding("subw {d}, {a}, #{imm}", 0xF2A00000, lambda hart, d, a, value: hart.set(d, hart.get(a) - value))
    else:
        yield product("muls {d}, {a}, {m}", 0x00100090, MOVE.meaning(lambda h, a, m: (h.get(a) * h.get(m), None), True))


# Branches, barriers, hints and system registers


def _call(hart: Hart, address: int) -> None:
    hart.branch(True, address & ~1)
    hart.set(LR, hart.following)


def control(thumb: bool) -> Iterator[Variant]:
    def jump(hart: Hart, m: int) -> None:
        hart.branch(True, hart.get(m) & ~1)

    def pick(a32: int, in_thumb: int | None) -> int | None:
        return in_thumb if thumb else a32

    # A Thumb branch over less than 4 MiB has the bits J1 and J2 set.
    reach, field = (signed_numbers(22, 2, bias=4), "26:16 10:0") if thumb else (signed_numbers(24, 4, bias=8), "23:0")
    form = _with_offset(format_of(thumb), _up_or_down(12), "23 11:0").using(
        Operand("target", Role.TARGET, reach, field)
    )
    yield form("b {target}", pick(0x0A000000, 0xF000B800), lambda hart, target: hart.branch(True, target), Kind.BRANCH)
    for number, name in ((0, "nop"), (1, "yield"), (2, "wfe"), (4, "sev")):
        yield form(name, (0xF3AF8000 if thumb else 0x0320F000) | number, do_nothing, voids_progress=name != "nop")

    leaving = partial(form, kind=Kind.BRANCH, refusal=LEAVES)
    yield leaving("bl {target}", pick(0x0B000000, 0xF000F800), _call)
    yield leaving("blx {m}", pick(0x012FFF30, None), lambda hart, m: _call(hart, hart.get(m)))
    yield leaving("blx {target}", None, _call)
    yield leaving("bx {m}", pick(0x012FFF10, None), jump)
    yield leaving("mov pc, {m}", pick(0x01A0F000, None), jump)
    if not thumb:
        reading_pc, in_system = partial(form, refusal=READS_PC), partial(form, refusal=SYSTEM)
        yield reading_pc("add {d}, pc, {m}", 0x008F0000, lambda hart, d, m: hart.set(d, hart.pc + 8 + hart.get(m)))
        syntax = "ldr {d}, [pc<, #{offset}>]"
        yield reading_pc(syntax, 0x051F0000, lambda hart, d, offset: hart.set(d, hart.load(hart.pc + 8 + offset, WORD)))
        # The current task is taken to lie beside the stack.
        yield in_system("mrc 15, 0, {d}, cr13, cr0, 3", None, lambda hart, d: hart.set(d, hart.get(SP) & ~0xFFFF))
        old_barrier = "Armv8 may leave this barrier undefined. Write dmb sy"
        yield form(
            "mcr 15, 0, {m}, cr7, cr10, 5", None, lambda h, m: h.fence("dmb sy"), Kind.FENCE, refusal=old_barrier
        )


def unconditional(thumb: bool) -> Iterator[Variant]:
    """Those without a condition field in A32, and those that only Thumb has."""

    def if_flags(hart: Hart, condition: int, target: int) -> None:
        hart.branch(condition_holds(condition, hart.get(FLAGS)), target)

    offsets = (THUMB_OFFSETS if thumb else _up_or_down(12), "23 11:0")
    form = _with_offset(format_of(thumb), *offsets).using(
        Operand("option", Role.OPTION, BARRIER_OPTIONS, "3:0", default=15)
    )
    barriers = 0xF3BF8F00 if thumb else 0xF57FF000
    yield form("dsb <{option}>", barriers | 0x40, lambda h, n: h.fence(f"dsb {BARRIER_OPTIONS.show(n)}"), Kind.FENCE)
    yield form("isb <sy>", barriers | 0x6F, lambda hart: hart.fence("isb"), Kind.FENCE)
    yield form("pld " + AT_OFFSET, 0xF810F000 if thumb else 0xF550F000, do_nothing, voids_progress=True)
    yield form("pldw " + AT_OFFSET, 0xF830F000 if thumb else 0xF510F000, do_nothing, voids_progress=True)
    if thumb:
        target = Operand("target", Role.TARGET, signed_numbers(20, 2, bias=4), "26 11 13 21:16 10:0")
        yield Format(replace(REAL_CONDITION, bits="25:22"), target)(
            "b{cond} {target}", 0xF0008000, if_flags, Kind.BRANCH
        )
        form = Format(
            Operand("m", Role.SOURCE, R.only("a register from r0 to r7", range(8)), "2:0"),
            Operand("target", Role.TARGET, Numbers(4, 130, 2, bias=4), "9 7:3"),
            Operand("block", Role.OPTION, it_blocks(), "7:0", pattern=r"[te]* \w+"),
        )
        yield form("cbz {m}, {target}", 0xB100, lambda hart, m, to: hart.branch(hart.get(m) == 0, to), Kind.BRANCH)
        yield form("cbnz {m}, {target}", 0xB900, lambda hart, m, to: hart.branch(hart.get(m) != 0, to), Kind.BRANCH)
        # The instructions in the block carry their own conditions.
        yield form("it{block}", 0xBF00, do_nothing)
