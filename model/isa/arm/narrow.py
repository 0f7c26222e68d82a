"""Thumb's 16-bit encodings, each by the instruction that it abbreviates. The first that fits is used."""

from collections.abc import Iterator
from dataclasses import replace

from model.isa.arm.operands import LOW, PC, REAL_CONDITION, R, RegisterLists
from model.isa.operands import Numbers, Operand, Role, signed_numbers
from model.isa.rows import Isa, Short
from model.isa.tables import Format

form = Format(
    Operand("d", Role.RESULT, LOW, "2:0"),
    Operand("n", Role.SOURCE, LOW, "5:3"),
    Operand("m", Role.SOURCE, LOW, "8:6"),
    Operand("t", Role.RESULT, LOW, "10:8"),
    Operand("any_d", Role.RESULT, R, "7 2:0"),
    Operand("any_m", Role.SOURCE, R, "6:3"),
    Operand("imm3", Role.OPTION, Numbers(0, 7), "8:6"),
    Operand("imm8", Role.OPTION, Numbers(0, 255), "7:0"),
    Operand("left", Role.OPTION, Numbers(1, 31), "10:6"),
    Operand("right", Role.OPTION, Numbers(1, 32), "10:6"),
    Operand("words", Role.OPTION, Numbers(0, 1020, 4), "7:0"),
    Operand("frame", Role.OPTION, Numbers(0, 508, 4), "6:0"),
    Operand("near", Role.TARGET, signed_numbers(8, 2, bias=4), "7:0"),
    Operand("far", Role.TARGET, signed_numbers(11, 2, bias=4), "10:0"),
    replace(REAL_CONDITION, bits="11:8"),
)

# fmt: off
FLAGS_OUTSIDE_IT_BLOCKS = {
    "lsl {d}, {n}, #{left}":  0x0000, "lsr {d}, {n}, #{right}": 0x0800, "asr {d}, {n}, #{right}": 0x1000,
    "add {t}, {t}, #{imm8}":  0x3000, "add {d}, {n}, #{imm3}":  0x1C00, "add {d}, {n}, {m}":      0x1800,
    "sub {t}, {t}, #{imm8}":  0x3800, "sub {d}, {n}, #{imm3}":  0x1E00, "sub {d}, {n}, {m}":      0x1A00,
    "mov {t}, #{imm8}":       0x2000, "mvn {d}, {n}":           0x43C0, "rsb {d}, {n}, #0":       0x4240,
    "and {d}, {d}, {n}":      0x4000, "eor {d}, {d}, {n}":      0x4040, "orr {d}, {d}, {n}":      0x4300,
    "lsl {d}, {d}, {n}":      0x4080, "lsr {d}, {d}, {n}":      0x40C0, "asr {d}, {d}, {n}":      0x4100,
    "adc {d}, {d}, {n}":      0x4140, "sbc {d}, {d}, {n}":      0x4180, "ror {d}, {d}, {n}":      0x41C0,
    "bic {d}, {d}, {n}":      0x4380,
}
ALIKE_EVERYWHERE = {
    "cmp {t}, #{imm8}":       0x2800, "cmp {d}, {n}":           0x4280, "cmp {any_d}, {any_m}":   0x4500,
    "cmn {d}, {n}":           0x42C0, "tst {d}, {n}":           0x4200, "mov {any_d}, {any_m}":   0x4600,
    "add {t}, sp, #{words}":  0xA800, "add sp, sp, #{frame}":   0xB000, "sub sp, sp, #{frame}":   0xB080,
    "sxth {d}, {n}":          0xB200, "sxtb {d}, {n}":          0xB240, "rev {d}, {n}":           0xBA00,
    "uxth {d}, {n}":          0xB280, "uxtb {d}, {n}":          0xB2C0, "b {far}":                0xE000,
    "bx {any_m}":             0x4700, "blx {any_m}":            0x4780, "mov pc, {any_m}":        0x4687,
    "nop": 0xBF00, "yield": 0xBF10, "wfe": 0xBF20, "sev": 0xBF40,
    "add {any_d}, {any_d}, {any_m}": 0x4400,
    "str {t}, [sp<, #{words}>]":     0x9000,
    "ldr {t}, [sp<, #{words}>]":     0x9800,
}
# fmt: on


def narrow(isa: Isa) -> Iterator[Short]:
    for syntax, opcode in FLAGS_OUTSIDE_IT_BLOCKS.items():
        yield form.short(syntax, opcode, in_it_block=True)
        yield form.short(syntax.replace(" ", "s ", 1), opcode, in_it_block=False)
    for syntax, opcode in ALIKE_EVERYWHERE.items():
        yield form.short(syntax, opcode)
    yield form.short("movs {d}, {n}", 0x0000, in_it_block=False)
    yield form.short("b{cond} {near}", 0xD000, in_it_block=False)
    for number, name in enumerate(("str", "strh", "strb", "ldrsb", "ldr", "ldrh", "ldrb", "ldrsh")):
        yield form.short(name + " {d}, [{n}, {m}]", 0x5000 | number << 9)
    for letter, size, opcode in (("", 4, 0x6000), ("b", 1, 0x7000), ("h", 2, 0x8000)):
        offsets = form.using(Operand("offset", Role.OFFSET, Numbers(0, 31 * size, size), "10:6"))
        yield offsets.short(f"str{letter} {{d}}, [{{n}}<, #{{offset}}>]", opcode)
        yield offsets.short(f"ldr{letter} {{d}}, [{{n}}<, #{{offset}}>]", opcode | 0x800)
    for syntax, opcode, allowed, bits in (
        ("push {list}", 0xB400, 0x40FF, "8:0"),
        ("pop {list}", 0xBC00, 1 << PC | 0xFF, "8:0"),
        ("stm {t}!, {list}", 0xC000, 0xFF, "7:0"),
    ):
        yield form.using(RegisterLists(allowed).operand(Role.SOURCE, bits)).short(syntax, opcode)
