"""What to tell the writer of an instruction that no row takes."""

import re

from model.isa import ISAS
from model.isa.arm import A32, THUMB
from model.isa.rows import Isa
from model.isa.templates import CONDITION, candidates, usage

TRAPS = r"(?:c\.)?(?:ecall|ebreak|svc|swi|hvc|smc|brk|bkpt|udf|unimp|hlt|wfi|[msue]ret)"
"""The mnemonics that a reproducer may end with, to stop its simulator."""
NO_DATA = "a case has no data but `mem`. Give the bytes as `mem` under [start], and write `mem` for their label."
SET_IT_UP = "Remove it, and give what it sets up under [start]."
REMEDIES = {
    TRAPS: "A case makes no system call and takes no trap of its own. Remove it, or let it be the last instruction.",
    r"csr\w+|rd(cycle|time|instret)h?|mrs|msr|mrc|mcr|cpsi[de]|sfence.*|tlbi|dc|ic": (
        f"A case runs in user mode, and the model keeps no system registers. {SET_IT_UP}"
    ),
    r"call|tail": "A case cannot leave its program. Paste the function's own instructions in its place.",
    r"f(ld|sd|lw|sw|mv|mov|add|sub|mul|div|cvt|cmp).*|v(set|mov|mv|ld|st|le|se|add|push|pop).*": (
        f"The model keeps no floating-point or vector registers. {SET_IT_UP}"
    ),
}


def not_known(isa: Isa, what: str) -> str:
    article = "an" if isa.name.startswith("a") else "a"
    return f"{what} is not {article} {isa.name} instruction that the model knows."


def complaint(isa: Isa, text: str, problems: list[str]) -> str:
    """`problems` says why the variants that have the text's shape do not take its operands."""
    word = text.partition(" ")[0]
    remedy = next((each for pattern, each in REMEDIES.items() if re.fullmatch(pattern, word)), None)
    if not remedy and (forms := _forms(isa, word)):
        return f"{text[:80]!r}: {_about_operands(isa, text, problems, forms)}"
    return f"{not_known(isa, repr(text[:60]))} {remedy or _about_mnemonic(isa, word)}"


def _forms(isa: Isa, word: str) -> list[str]:
    """How the instructions of this name are written."""
    condition = "" if isa.flags is None else rf"\.?{CONDITION}"
    syntaxes = [each.syntax for each in candidates(isa, word) if re.fullmatch(condition, word[len(each.mnemonic) :])]
    syntaxes += [short.syntax for short in isa.shorts if word.startswith("c.") and short.mnemonic == word]
    return list(dict.fromkeys(map(usage, syntaxes)))


def _about_operands(isa: Isa, text: str, problems: list[str], forms: list[str]) -> str:
    if re.fullmatch(r"(ldr\w*|l[bhwd]u?) \w+, [a-z_.][\w.$]*", text):
        return NO_DATA
    if re.search(r"\b(pc|r15)\b", text):
        return "a case cannot name the pc. Take addresses from `mem`, and give constants as numbers."
    if isa.arch == "aarch64" and re.search(r"(?<![\w.])[qdsbhv]\d+\b", text):
        return "the model keeps no floating-point or vector registers. Use X or W registers."
    # A form that wants other registers is less likely to be the one that was meant.
    cause = min(problems, key=lambda each: "register" in each, default="the operands have the wrong shape")
    return f"{cause}. Write: {' or '.join(forms)}"


def _about_mnemonic(isa: Isa, word: str) -> str:
    if isa.arch == "arm" and word in ("swp", "swpb"):
        return "Armv8 has dropped it. Use ldrex and strex."
    if isa is A32 and word in THUMB.by_mnemonic:
        return "It is a Thumb instruction: set thumb = true."
    for other in ISAS.values():
        if any(each.mnemonic == word for each in other.under_test):
            return f"It belongs to {other.arch}: check `arch`."
    for variant in isa.under_test:
        if _is_misspelling(word, variant.mnemonic):
            return f"Did you mean {variant.mnemonic}?"
    return "Replace it, or add a row for it. `atomcheck list` shows the atomic instructions."


def _is_misspelling(word: str, name: str) -> bool:
    """Only the dots or what follows the first differ, or two letters have changed places. No more is guessed."""
    swapped = {word[:at] + word[at + 1] + word[at] + word[at + 2 :] for at in range(len(word) - 1)}
    has_same_stem = "." in name and name.partition(".")[0] == word.partition(".")[0]
    return has_same_stem or name in swapped or name.replace(".", "") == word
