"""Whether two listings differ only in which registers hold their values.

Both are walked in step, keeping the pairs of registers that hold the same value in each. An operand that is
read must be such a pair, so exchanging two arguments is a real difference.
"""

import re
from typing import NamedTuple

from cross.calls.listings import CALLS, Listing

Pairs = frozenset[tuple[str, str]]


class RegisterUse(NamedTuple):
    """How one architecture names registers, and which of them its instructions write."""

    names: re.Pattern[str]
    """The group is the part of a name that says which register it is."""
    arguments: tuple[str, ...]
    """The first of them also return results."""
    written: dict[str, tuple[int, ...]]
    """The operands that are only written, by a pattern of mnemonics. All others count as read."""


RISCV = RegisterUse(
    re.compile(r"\b([ast]\d+)\b"),
    ("a0", "a1", "a2", "a3", "a4"),
    {
        r"l[bhwdi]u?|lui|auipc|mv|lr\..*|sc\..*|amo(?!cas).*": (0,),
        r"(add|sub|and|x?or|s[lr][la]|slt|neg|not|s\w\wz|.ext)\S*": (0,),
    },
)
REGISTERS = {
    "riscv64": RISCV,
    "riscv32": RISCV,
    "aarch64": RegisterUse(
        re.compile(r"\b[wx](\d+)\b"),
        ("0", "1", "2", "3", "4"),
        {
            r"mov|mvn|neg|adds?|subs?|ands?|orr|orn|eor|bic|ls[lr]|asr|[su]xt.|[su]bf(x|iz)|cs\w+|mrs|adrp": (0,),
            r"ld(u?r|ar|apr|a?xr)s?[bhw]?|stl?x[rp][bh]?": (0,),
            r"(ld(add|clr|eor|set)|swp)a?l?[bh]?": (1,),
            r"ld(a?x)?p": (0, 1),
        },
    ),
    "arm": RegisterUse(
        re.compile(r"\b(r\d+|sl|fp|ip|lr)\b"),
        ("r0", "r1", "r2", "r3"),
        {
            r"(mov|mvn|ad[dc]|sub|sbc|rs[bc]|and|orr|eor|bic|ls[lr]|asr)s?|movw|clz|[su]xt[bh]|[su]bfx": (0,),
            r"ldrs?[bh]?|ldrex[bh]?|strex[bhd]?": (0,),
            r"ldr(ex)?d": (0, 1),
        },
    ),
}


def same_but_for_registers(arch: str, old: Listing, new: Listing, results: int) -> bool:
    """`results` is how many registers the function returns. In doubt the answer is no."""
    registers = REGISTERS[arch]

    def shape(listing: Listing) -> list[object]:
        width = 1 if arch == "aarch64" else 0  # The w or x of a name is not a choice.
        return [
            (registers.names.sub(lambda name: name[0][:width] + "#", line.text), line.successors) for line in listing
        ]

    if shape(old) != shape(new):
        return False
    names = {name for line in (*old, *new) for name in registers.names.findall(line.text)} | set(registers.arguments)
    known: dict[int, Pairs] = {0: frozenset((name, name) for name in names)}
    waiting = [0]
    while waiting:
        position = waiting.pop()
        line = old[position]
        pairs = _after(registers, known[position], line.text, new[position].text)
        returned = () if line.successors else registers.arguments[:results]
        passed = registers.arguments if CALLS.match(line.text) else returned
        if pairs is None or not all((name, name) in pairs for name in passed):
            return False
        for successor in line.successors:
            merged = pairs & known.get(successor, pairs)
            if known.get(successor) != merged:
                known[successor] = merged
                waiting.append(successor)
    return True


def _after(registers: RegisterUse, pairs: Pairs, old: str, new: str) -> Pairs | None:
    """None if the two instructions read different values."""
    mnemonic = old.partition(" ")[0]
    written = next((places for pattern, places in registers.written.items() if re.fullmatch(pattern, mnemonic)), ())
    operands = [
        (place in written, pair)
        for place, texts in enumerate(zip(*(text.partition(" ")[2].split(",") for text in (old, new)), strict=True))
        for pair in zip(*map(registers.names.findall, texts), strict=True)
    ]
    if any(pair not in pairs for is_written, pair in operands if not is_written):
        return None
    for _, (one, other) in sorted(operands, key=lambda operand: operand[0]):
        pairs = frozenset(pair for pair in pairs if pair[0] != one and pair[1] != other) | {(one, other)}
    return pairs
