"""What assemblers take, and disassemblers print, besides the syntax of the rows."""

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from functools import partial

from model.bits import mask, signed
from model.isa.arm import A32, THUMB
from model.isa.arm.operands import R, is_thumb
from model.isa.encoding import shortened
from model.isa.operands import read_integer
from model.isa.program import Instruction
from model.isa.rows import Isa
from model.isa.syntax.refusals import complaint
from model.isa.templates import CONDITION, Resolve, SyntaxProblem, fill, match, read

NUMBER = r"([+-]?(?:0x[0-9a-f]+|0b[01]+|[1-9]\d*|0[0-7]*))"
NEGATED = {"add": "sub", "sub": "add", "cmp": "cmn", "cmn": "cmp"}
INVERTED = {"mov": "mvn", "and": "bic", "adc": "sbc", "orr": "orn", "eor": "eon"}
INVERTED |= {inverted: name for name, inverted in INVERTED.items()}
BINARY = "(?:ad[dc]|sub|sbc|rs[bc]|and|or[rn]|eor|bic|ls[lr]|asr|ror|mul)"


def _number(text: str) -> int:
    return read_integer(text) or 0


def _with_second_register(found: re.Match[str]) -> str:
    first = R.read(found[2])
    return f"{found[1]}{found[2]}, r{first + 1}, {found[3]}" if first is not None else ""


def _as_negative(size: int, found: re.Match[str]) -> str:
    value = _number(found[2])
    return f"{found[1]}{signed(value, size)}{found[3]}" if 0 <= value <= mask(size) else ""


Respelling = tuple[str, str | Callable[[re.Match[str]], str]]
"""A pattern for a whole instruction, and another way to write it, which is tried if no row takes the first."""

EVERYWHERE: tuple[Respelling, ...] = ((r"(.*[ #])0x0+\b(.*)", r"\g<1>0\2"),)  # [x0, #0x0]
# andi a0, a0, 0xfffffffc
NEGATIVE_WORD: Respelling = (rf"(.*[ #]){NUMBER}(\]?!?)", partial(_as_negative, 4))
NEGATIVE_DOUBLEWORD: Respelling = (NEGATIVE_WORD[0], partial(_as_negative, 8))
RISCV: tuple[Respelling, ...] = (
    *EVERYWHERE,
    (r"(\S+)_(.*)", r"\1.\2"),  # amoadd_w, from gem5
    (r"(\S+)\.aq\.rl (.*)", r"\1.aqrl \2"),  # amoadd.w.aq.rl, from QEMU
    (rf"(add|and|x?or|sll|sr[la]|slt)([wu]?) (.*, {NUMBER})", r"\1i\2 \3"),  # add a0, a0, 1
    (r"((?:amo|sc\.|lr\.).*, )(\w+)", r"\1(\2)"),  # lr.w a0, a1
    (r"jal (?:zero|x0), (.*)", r"j \1"),
    (r"jalr (\w+), (\w+), (\S+)", r"jalr \1, \3(\2)"),
    (r"move (.*)", r"mv \1"),
    (r"c\.addi16sp (\S+)", r"c.addi16sp sp, \1"),
    (r"(c\.\w+ (\w+)), \2, (.*)", r"\1, \3"),  # c.addi a0, a0, 1
    # lui a0, -1
    (r"((?:c\.)?lui \w+), (-\d{1,5})", lambda m: f"{m[1]}, {_number(m[2]) & 0xFFFFF}"),
)
BOTH_ARMS: tuple[Respelling, ...] = (
    *EVERYWHERE,
    # cmp r0, #-1
    (rf"(add|sub|cmp|cmn)(.*, )#?{NUMBER}", lambda m: f"{NEGATED[m[1]]}{m[2]}#{-_number(m[3])}"),
)
AARCH64: tuple[Respelling, ...] = (
    *BOTH_ARMS,
    (r"(ld|st)r(s?[bhw]? .*)", r"\1ur\2"),  # ldr x0, [x1, #-8]
    (r"(uxt[bh]) x(\w+, .*)", r"\1 w\2"),
    (r"uxtw [xw](\w+, .*)", r"mov w\1"),
    (r"((?:ld|st)u?r[bh]) x(\w+, .*)", r"\1 w\2"),  # ldrb x0, [x1]
    (r"(.*, )x(\w+, [su]xt[bhw].*)", r"\1w\2"),  # add x0, x1, x2, uxtw
    (r"(.*, )w(\w+, [su]xtx.*)", r"\1x\2"),
    (r"reta[ab]", "ret"),  # A return only ends the program, so no key is needed.
    (r"orr (\w+), [xw]zr, (.*)", r"mov \1, \2"),
    (r"clrex #?(?:15|0xf)", "clrex"),
    # add x0, x0, #0x3000
    (rf"((?:add|sub|cmp|cmn).*, )#?{NUMBER}", lambda m: f"{m[1]}#{Fraction(_number(m[2]), 4096)}, lsl #12"),
    # add x0, sp, x1
    (r"((?:add|sub|cmp|cmn).*sp, (?:.*, )?([xw])\w+)(?:, lsl( .*))?", lambda m: f"{m[1]}, uxt{m[2]}{m[3] or ''}"),
    # bic x0, x0, #3
    (rf"(bic|orn|eon|mvn)(s? .*, )#?{NUMBER}", lambda m: f"{INVERTED[m[1]]}{m[2]}#{~_number(m[3])}"),
    NEGATIVE_DOUBLEWORD,
)
ARM: tuple[Respelling, ...] = (
    *BOTH_ARMS,
    (rf"([a-z]{{3,5}}?){CONDITION}(s|s?[bh]|d|ia|db|fd) (.*)", r"\1\3\2 \4"),  # ldreqb, from before unified syntax
    (r"([a-z]+)al( .*)", r"\1\2"),  # addal, in Thumb
    (rf"({BINARY}\w* )(\w+), (.*)", r"\1\2, \2, \3"),  # add r0, #1
    (rf"(mov|add|sub){CONDITION} (.*)", r"\1w\2 \3"),  # mov r0, #0x1234
    (r"mov(\w*) (\w+, \w+), (ls[lr]|asr|ror) ?(.*)", r"\3\1 \2, \4"),  # mov r0, r1, lsl #2
    (r"(.*), lsl #?0", r"\1"),
    (r"neg(\w*) (.*)", r"rsb\1 \2, #0"),
    (r"cpy(.*)", r"mov\1"),
    (r"(?:(ldm)(?:ia|fd)|(stm)(?:ia|ea))(.*)", r"\1\2\3"),
    (r"stmfd(.*)", r"stmdb\1"),
    (r"nop \{0\}", "nop"),
    (r"(mcr|mrc) p15, #?0, (\w+), c(\d+), c(\d+), #?(\d)", r"\1 15, 0, \2, cr\3, cr\4, \5"),
    # ldrd r2, [r0]
    (r"((?:ldrd|strd|ld[ra]exd)\w* |st[rl]exd\w* \w+, )(\w+), (\[.*)", _with_second_register),
    # mov r0, #-1
    (rf"({'|'.join(INVERTED)})(.*, )#?{NUMBER}", lambda m: f"{INVERTED[m[1]]}{m[2]}#{~_number(m[3]) & mask(4)}"),
)
RESPELLINGS = {
    "riscv64": (*RISCV, NEGATIVE_DOUBLEWORD),
    "riscv32": (*RISCV, NEGATIVE_WORD),
    "aarch64": AARCH64,
    "arm": ARM,
}
MOST_RESPELLINGS = 3


def parse_instruction(isa: Isa, text: str, resolve: Resolve = lambda _: None) -> Instruction:
    """One instruction, even one that only compiled code may hold. Raises SyntaxProblem.

    Compiled Arm code mixes A32 and Thumb, and its text does not say which it is. So A32 stands for both here.
    """
    text = " ".join(text.lower().split())
    found = None
    for each in (A32, THUMB) if isa is A32 else (isa,):
        with suppress(SyntaxProblem):
            other = read_instruction(each, text, resolve)
            if not other.restriction:
                return other
            found = found or other
    return found or read_instruction(isa, text, resolve)


def read_instruction(isa: Isa, text: str, resolve: Resolve, inside_it_block: bool = False) -> Instruction:
    """`text` is in lower case, with single spaces. A conditional Thumb instruction is taken without its IT, too."""
    text, width = re.sub(r" ?, ?", ", ", text), ""
    if isa.arch == "arm" and (qualified := re.fullmatch(r"(\w+)\.([wn])( .*|)", text)):
        text, width = qualified[1] + qualified[3], qualified[2]
    problems: list[str] = []
    for spelling in _spellings(isa, text):
        found = None if inside_it_block else match(isa, spelling, resolve, problems=problems)
        if not found and is_thumb(isa):
            found = match(isa, spelling, resolve, inside_it_block=True, problems=problems)
        if found := found or _compressed(isa, spelling, resolve, problems):
            return with_length(isa, found, 4) if width == "w" else found
    raise SyntaxProblem(complaint(isa, text, problems))


def with_length(isa: Isa, instruction: Instruction, length: int) -> Instruction:
    """With this many bytes, if it has encodings of both lengths and an assembler would choose the other."""
    is_other = length == (4 if is_thumb(isa) else 2)
    return replace(instruction, length=length) if is_other and shortened(isa, instruction) else instruction


def _spellings(isa: Isa, text: str) -> Iterator[str]:
    """The text, and then others that mean the same, with the nearest first."""
    yield text
    seen, latest = {text}, [text]
    for _ in range(MOST_RESPELLINGS):
        earlier, latest = latest, []
        for old in earlier:
            for pattern, replacement in RESPELLINGS[isa.arch]:
                if found := re.fullmatch(pattern, old):
                    new = replacement(found) if callable(replacement) else found.expand(replacement)
                    if new and new not in seen:
                        seen.add(new)
                        latest.append(new)
                        yield new


def _compressed(isa: Isa, text: str, resolve: Resolve, problems: list[str]) -> Instruction | None:
    for short in isa.shorts if text.startswith("c.") else ():
        try:
            if (values := read(short.syntax, short.operands, text, resolve)) is not None:
                found = match(isa, fill(short.meaning, short.operands, values))
                return found and replace(found, length=2)
        except SyntaxProblem as problem:
            problems.append(str(problem))
    return None


def constant(isa: Isa, text: str) -> list[str] | None:
    """The instructions for a statement that loads any constant or address, such as `ldr x0, =5`; else None."""
    if access := re.fullmatch(rf"(l[bhwd]u?|s[bhwd]) (\w+) ?, ?{NUMBER}(?: ?, ?(\w+))?", text):
        base = access[4] or access[2]  # lw a0, mem and sw a0, mem, t0
        is_whole = access[1].startswith("s") == bool(access[4])
        return [f"li {base}, {access[3]}", f"{access[1]} {access[2]}, ({base})"] if is_whole else None
    found = re.fullmatch(rf"(\w+) (\w+) ?, ?([#=]?) ?{NUMBER}", text)
    if not found:
        return None
    name, register, mark, value = found[1], found[2], found[3], _number(found[4])

    def is_near_mem(address: int) -> bool:
        return abs(address - isa.block) < 1 << 20

    if isa.arch.startswith("riscv"):
        if name == "lui" and is_near_mem(value << 12):
            return [f"li {register}, {value << 12}"]  # On RV64 `mem` lies beyond the reach of lui.
        return [f"li {register}, {value}"] if name in ("la", "lla") else None
    kind = re.fullmatch(rf"(ldr|mov32|mov|adrp|adrl?){CONDITION}", name)
    if not kind or (kind[1] == "ldr") != (mark == "=") or (kind[1].startswith("adr") and not is_near_mem(value)):
        return None
    return _moves(isa, kind[2], register, value & ~0xFFF if kind[1] == "adrp" else value)


def _moves(isa: Isa, condition: str, register: str, value: int) -> list[str] | None:
    """The fewest Arm instructions that set a register, sixteen bits at a time if one will not do."""
    size = 4 if register.startswith("w") else isa.register_size
    if not -(1 << 8 * size - 1) <= value <= mask(size):
        return None
    with suppress(SyntaxProblem):
        read_instruction(isa, single := f"mov{condition} {register}, #{value}", read_integer)
        return [single]
    value &= mask(size)
    if isa.arch == "arm":
        return [f"movw{condition} {register}, #{value & 0xFFFF}", f"movt{condition} {register}, #{value >> 16}"]
    parts = [f"{register}, #{value >> at & 0xFFFF}, lsl #{at}" for at in range(0, 64, 16) if value >> at & 0xFFFF]
    return [f"movz {parts[0]}", *(f"movk {part}" for part in parts[1:])] if parts else None
