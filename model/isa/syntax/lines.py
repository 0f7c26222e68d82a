"""Cuts pasted text into lines, and a line into its statements, without the comments and quoting around them."""

import re

from model.isa.rows import Isa
from model.isa.syntax.dumps import DumpLine, has_no_comment, is_noise, machine_code, read_dump_line
from model.isa.syntax.refusals import REMEDIES
from model.isa.templates import CONDITION, candidates

LONGEST_STATEMENT = 200
TYPOGRAPHY = str.maketrans({"\N{MINUS SIGN}": "-", "\N{ZERO WIDTH SPACE}": "", "\N{ZERO WIDTH NO-BREAK SPACE}": ""})


def lines_of(text: str) -> list[str]:
    """In lower case, with single spaces. Each keeps its number."""
    text = re.sub(r"/\*.*?(\*/|\Z)", lambda comment: " " + "\n" * comment[0].count("\n"), text, flags=re.DOTALL)
    text = "\n".join(" ".join(line.split()) for line in text.lower().translate(TYPOGRAPHY).split("\n"))
    text = re.sub(r"(?m)^(?:[>+] )*(?:`([^`\n]+)`$)?", r"\1", text)  # What a mail, a patch or Markdown puts around it.
    text = re.sub(r"(?m)^in:( [\w.$]+)?(?=\n(0x|priv:))", "", text)  # QEMU's heading, which looks like a label.
    return text.split("\n")


def contents(isa: Isa, line: str) -> bytes | DumpLine | list[str]:
    """Machine code, a line of a tool, or statements."""
    if not has_no_comment(line):
        line = re.split(isa.comment, line, maxsplit=1)[0].strip()
    # The patterns of tools are tried only on lines of a length that tools print.
    if len(line) <= 2 * LONGEST_STATEMENT:
        if is_noise(line):
            return []
        if found := machine_code(line) or read_dump_line(isa, line):
            return found
    return _statements(isa, _without_c(line))


def _without_c(line: str) -> str:
    """The assembler's part of a line of C's `asm`. TOML may already have made a new line of each `\\n`."""
    if line.startswith(".") or not re.search(r'"|^(__)?asm(__)?\b(?! ?:)|^[:)]', line):
        return line
    line = re.sub(r"^(__)?asm(__)?( ?(__)?(volatile|inline|goto)(__)?)* ?\(?", "", line)
    line = re.sub(r'(^|(?<=")) ?(:(?! ?\w).*|\) ?;? ?\\?$)', "", line)
    return line.replace("\\n", ";").replace("\\t", " ").replace('"', "").replace("%=", "").strip(" \\")


def _statements(isa: Isa, line: str) -> list[str]:
    """A semicolon parts statements. After a space it may start a comment, as it does for Arm's own assembler."""
    for semicolon in re.finditer(r"(?:^| ); ?([^;]+)", line):
        if not _looks_like_code(isa, semicolon[1].strip()[:LONGEST_STATEMENT]):
            return line[: semicolon.start()].split(";")
    return line.split(";")


def _looks_like_code(isa: Isa, text: str) -> bool:
    """In doubt it does, for a refusal is better than an instruction that is lost."""
    word, *operands = re.split(r"[ ,]+", text)
    if not word or word.startswith((".", "c.")) or re.match(r"\S+ ?:", text):
        return True
    if re.match(r"\S+ [^ ,]+ ?,", text) or (len(operands) < 2 and re.fullmatch("|".join(REMEDIES), word)):
        return True
    endings = (word[len(each.mnemonic) :] for each in candidates(isa, word))
    is_mnemonic = any(re.fullmatch(rf"\.?{CONDITION}(\.[wn])?|[te]+", ending) for ending in endings)
    return is_mnemonic and (len(operands) < 2 or "," in text)
