"""What assemblers take, and disassemblers print, besides the syntax of the rows."""

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace

from model.bits import mask, signed
from model.isa import ISAS
from model.isa.arm import A32, THUMB
from model.isa.arm.operands import is_thumb
from model.isa.encoding import shortened
from model.isa.operands import read_integer
from model.isa.program import Instruction
from model.isa.rows import Isa
from model.isa.templates import Resolve, SyntaxProblem, candidates, fill, match, read, usage

NUMBER = r"([+-]?(?:0x[0-9a-f]+|0b[01]+|[1-9]\d*|0[0-7]*))"
CONDITION = "(eq|ne|cs|hs|cc|lo|mi|pl|vs|vc|hi|ls|ge|lt|gt|le|al|)"
NEGATED = {"add": "sub", "sub": "add", "cmp": "cmn", "cmn": "cmp"}
INVERTED = {"mov": "mvn", "mvn": "mov", "and": "bic", "bic": "and", "adc": "sbc", "sbc": "adc", "orr": "orn"}


def _number(text: str) -> int:
    return read_integer(text) or 0


# A pattern for a whole instruction, and another way to write what it matches. That is tried if no row takes the first.
Respelling = tuple[str, str | Callable[[re.Match[str]], str]]
RISCV: tuple[Respelling, ...] = (
    (r"(\S+)_(.*)", r"\1.\2"),  # gem5
    (r"(\S+)\.aq\.rl (.*)", r"\1.aqrl \2"),
    (rf"(add|and|x?or|sll|sr[la]|slt)([wu]?) (.*, {NUMBER})", r"\1i\2 \3"),
    (r"((?:amo|sc\.|lr\.).*, )(\w+)", r"\1(\2)"),
    (r"jal (?:zero|x0), (.*)", r"j \1"),
    (r"jalr (\w+), (\w+), (\S+)", r"jalr \1, \3(\2)"),
    (r"move (.*)", r"mv \1"),
    (
        rf"((?:c\.)?lui \w+), {NUMBER}",
        lambda m: f"{m[1]}, {_number(m[2]) & 0xFFFFF}" if -0x80000 <= _number(m[2]) < 0 else "",
    ),
    (
        r"(.*i\w? .*, )(0xf{5}(?:f{8})?[0-9a-f]{3})",
        lambda m: f"{m[1]}{signed(_number(m[2]), len(m[2]) // 2 - 1)}",
    ),
    (r"c\.addi16sp (\S+)", r"c.addi16sp sp, \1"),
    (r"(c\.\w+ (\w+)), \2, (.*)", r"\1, \3"),
)
BOTH_ARMS: tuple[Respelling, ...] = (
    (rf"(add|sub|cmp|cmn)(.*, )#?{NUMBER}", lambda m: f"{NEGATED[m[1]]}{m[2]}#{-_number(m[3])}"),
)
AARCH64: tuple[Respelling, ...] = (
    *BOTH_ARMS,
    (r"(ld|st)r(s?[bhw]? .*)", r"\1ur\2"),
    (rf"((?:add|sub|cmp|cmn).*, )#?{NUMBER}", lambda m: f"{m[1]}#{_number(m[2]) / 4096:.17g}, lsl #12"),
    (r"((?:add|sub|cmp|cmn).*sp, (?:.*, )?([xw])\w+)(?:, lsl( .*))?", lambda m: f"{m[1]}, uxt{m[2]}{m[3] or ''}"),
    (rf"bic(s? .*, )#?{NUMBER}", lambda m: f"and{m[1]}#{~_number(m[2])}"),
    (r"(uxt[bh]) x(\w+, .*)", r"\1 w\2"),
    (r"uxtw x(\w+, .*)", r"mov w\1"),
    (r"orr (\w+), [xw]zr, (.*)", r"mov \1, \2"),
    (r"clrex #?(?:15|0xf)", "clrex"),
)
ARM: tuple[Respelling, ...] = (
    *BOTH_ARMS,
    (rf"([a-z]{{3,5}}?){CONDITION}(s|s?[bh]|d|ia|db|fd) (.*)", r"\1\3\2 \4"),  # The order before unified syntax.
    (r"([a-z]+)al( .*)", r"\1\2"),
    (r"((?:ad[dc]|s[ub][bc]|rs[bc]|and|or[rn]|eor|bic|ls[lr]|asr|ror|mul)\w* )(\w+), (.*)", r"\1\2, \2, \3"),
    (rf"(mov|mvn|and|bic|adc|sbc|orr)(.*, )#?{NUMBER}", lambda m: f"{INVERTED[m[1]]}{m[2]}#{~_number(m[3]) & mask(4)}"),
    (rf"(mov|add|sub){CONDITION} (.*)", r"\1w\2 \3"),
    (r"mov(\w*) (\w+, \w+), (ls[lr]|asr|ror) ?(.*)", r"\3\1 \2, \4"),
    (r"neg(\w*) (.*)", r"rsb\1 \2, #0"),
    (r"cpy(.*)", r"mov\1"),
    (r"(?:(ldm)(?:ia|fd)|(stm)(?:ia|ea))(.*)", r"\1\2\3"),
    (r"stmfd(.*)", r"stmdb\1"),
    (
        r"((?:ldrd|strd|(?:ldr|lda)exd)\w* |(?:str|stl)exd\w* \w+, )(r(\d+)), (\[.*)",
        lambda m: f"{m[1]}{m[2]}, r{int(m[3]) + 1}, {m[4]}",
    ),
    (r"((?:ldrd|strd)\w* )(sl|ip), (\[.*)", lambda m: f"{m[1]}{m[2]}, {'fp' if m[2] == 'sl' else 'sp'}, {m[3]}"),
    (r"(.*), (lsl) #?0", r"\1"),
    (r"nop \{0\}", "nop"),
)
RESPELLINGS = {"riscv64": RISCV, "riscv32": RISCV, "aarch64": AARCH64, "arm": ARM}
MOST_RESPELLINGS = 3

NO_DATA = "a case has no data but `mem`. Give the bytes as `mem` under [start], and write `mem` for their label."
SET_IT_UP = "Remove it, and give what it sets up under [start]."
REMEDIES = {
    r"ecall|ebreak|svc|swi|hvc|smc|brk|bkpt|udf|unimp|hlt|wfi|[msu]ret|eret": (
        "A case makes no system call and takes no trap of its own. Remove it, or let it be the last instruction."
    ),
    r"csr\w+|rd(cycle|time|instret)h?|mrs|msr|mrc|mcr|cpsi[de]|sfence.*|tlbi|dc|ic": (
        f"A case runs in user mode, and the model keeps no system registers. {SET_IT_UP}"
    ),
    r"call|tail": "A case cannot leave its program. Paste the function's own instructions in its place.",
    r"f(?!ence).*|v.*": f"The model keeps no floating-point or vector registers. {SET_IT_UP}",
}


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
    raise SyntaxProblem(_complaint(isa, text, problems))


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


def _forms(isa: Isa, word: str) -> list[str]:
    """How the instructions of this name are written."""
    variants = [
        each for each in candidates(isa, word) if re.fullmatch(rf"(\.?{CONDITION})", word[len(each.mnemonic) :])
    ]
    syntaxes = [each.syntax for each in variants if each.mnemonic == word or isa.flags is not None]
    syntaxes += [short.syntax for short in isa.shorts if word.startswith("c.") and short.mnemonic == word]
    return list(dict.fromkeys(map(usage, syntaxes)))


def not_known(isa: Isa, what: str) -> str:
    return f"{what} is not {'an' if isa.name.startswith('a') else 'a'} {isa.name} instruction that the model knows."


def _complaint(isa: Isa, text: str, problems: list[str]) -> str:
    word = text.partition(" ")[0]
    unknown = not_known(isa, repr(text[:60]))
    if isa.arch == "arm" and word in ("swp", "swpb"):
        return f"{unknown} Armv8 has dropped it. Use ldrex and strex."
    if remedy := next((each for pattern, each in REMEDIES.items() if re.fullmatch(pattern, word)), None):
        return f"{unknown} {remedy}"
    if forms := _forms(isa, word):
        # A form that wants other registers is less likely to be the one that was meant.
        cause = min(problems, key=lambda each: "register" in each, default="the operands have the wrong shape")
        if re.fullmatch(r"(ldr\w*|l[bhwd]u?) \w+, [a-z_.][\w.$]*", text):
            return f"{text[:80]!r}: {NO_DATA}"
        if re.search(r"\b(pc|r15)\b", text):
            return f"{text[:80]!r}: a case cannot name the pc. Take addresses from `mem`, and constants as `=0x1234`."
        if re.search(r"(?<![\w.])([qdsbhv]\d+)\b", text) and isa.arch == "aarch64":
            return f"{text[:80]!r}: the model keeps no floating-point or vector registers. Use X or W registers."
        return f"{text[:80]!r}: {cause}. Write: {' or '.join(forms)}"
    if isa is A32 and word in THUMB.by_mnemonic:
        return f"{unknown} It is a Thumb instruction: set thumb = true."
    if others := [other.arch for other in ISAS.values() for each in other.under_test if each.mnemonic == word]:
        return f"{unknown} {others[0]} has one of that name: check `arch`."
    if close := _misspelt(isa, word):
        return f"{unknown} Did you mean {close}?"
    return f"{unknown} Replace it, or add a row for it. `atomcheck list` shows the atomic instructions."


def _misspelt(isa: Isa, word: str) -> str | None:
    """An atomic mnemonic that differs only after the first dot, or by two letters that have changed places."""
    swapped = {word[:at] + word[at + 1] + word[at] + word[at + 2 :] for at in range(len(word) - 1)}
    for variant in isa.under_test:
        name = variant.mnemonic
        if (
            name in swapped
            or name.replace(".", "") == word
            or ("." in name and name.split(".")[0] == word.split(".")[0])
        ):
            return name
    return None


def constant(isa: Isa, text: str) -> list[str] | None:
    """The instructions for a statement that loads any constant or address, such as `ldr x0, =5`; else None."""
    found = re.fullmatch(rf"(\w+) (\w+) ?, ?([#=]?) ?{NUMBER}", text)
    if not found:
        return None
    name, register, mark, value = found[1], found[2], found[3], _number(found[4])
    is_address = abs(value - isa.block) < 1 << 20
    if isa.arch.startswith("riscv"):
        if name in ("la", "lla"):
            return [f"li {register}, {value}"]
        # On RV64 `mem` lies beyond the reach of lui.
        return [f"li {register}, {value << 12}"] if name == "lui" and abs((value << 12) - isa.block) < 1 << 20 else None
    size = 4 if register.startswith("w") else isa.register_size
    kind = re.fullmatch(rf"(ldr|mov32|mov|adrp|adrl?){CONDITION}", name)
    if not kind or not -(1 << 8 * size - 1) <= value <= mask(size):
        return None
    if (kind[1] == "ldr") != (mark == "=") or (kind[1].startswith("adr") and not is_address):
        return None
    value &= mask(size) & (~0xFFF if kind[1] == "adrp" else -1)
    single = f"mov{kind[2]} {register}, #{value if kind[1] != 'mov' else found[4]}"
    with suppress(SyntaxProblem):
        read_instruction(isa, single, read_integer)
        return [single]
    if isa.arch == "arm":
        return [f"movw{kind[2]} {register}, #{value & 0xFFFF}", f"movt{kind[2]} {register}, #{value >> 16}"]
    parts = [f"{register}, #{value >> at & 0xFFFF}, lsl #{at}" for at in range(0, 64, 16) if value >> at & 0xFFFF]
    return [f"movz {parts[0]}", *(f"movk {part}" for part in parts[1:])] if parts else None
