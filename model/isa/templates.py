"""The text of one instruction, by the `syntax` of its variant: filling it in, and matching it."""

import re
from collections.abc import Callable, Iterator, Sequence
from functools import cache

from model.isa.arm.operands import in_it_block
from model.isa.operands import Operand, Role, read_integer
from model.isa.program import Instruction
from model.isa.rows import FIELD, Isa, NotEncodable, Variant

OPTIONAL = re.compile(r"<([^>]*)>")
CONDITION = "(eq|ne|cs|hs|cc|lo|mi|pl|vs|vc|hi|ls|ge|lt|gt|le|al|)"
"""A pattern for the condition that may follow one of Arm's mnemonics."""

Label = Callable[[int], str]
Resolve = Callable[[str], int | None]
"""From the text of a label to its value."""


class SyntaxProblem(ValueError):
    def __init__(self, message: str, line: int = 1) -> None:
        super().__init__(message)
        self.line = line


def fill(syntax: str, operands: Sequence[Operand], values: Sequence[int], label: Label = str) -> str:
    given = {operand.name: (operand, value) for operand, value in zip(operands, values, strict=True)}

    def keep_if_needed(part: re.Match[str]) -> str:
        inside = ((*given[name], second) for name, second in FIELD.findall(part[1]))
        return part[1] if any(second or value != operand.default for operand, value, second in inside) else ""

    def spell(field: re.Match[str]) -> str:
        operand, value = given[field[1]]
        if operand.role is Role.TARGET:
            return label(value)
        return operand.domain.show(value + 1 if field[2] else value)

    return FIELD.sub(spell, OPTIONAL.sub(keep_if_needed, syntax)).rstrip()


def text_of(instruction: Instruction, label: Label = str) -> str:
    """The instruction's text, without regard to its length."""
    return fill(instruction.variant.syntax, instruction.variant.operands, instruction.values, label)


def read(
    syntax: str, operands: tuple[Operand, ...], text: str, resolve: Resolve = read_integer
) -> tuple[int, ...] | None:
    """The operands' values, or None if the text has another shape. Raises SyntaxProblem if a value is wrong."""
    found = _pattern(syntax, tuple((each.name, each.pattern) for each in operands)).fullmatch(text)
    if not found:
        return None
    parts = found.groupdict()
    return tuple(_value(each, parts.get(each.name), parts.get(f"{each.name}_next"), resolve) for each in operands)


def candidates(isa: Isa, word: str, inside_it_block: bool = False) -> Iterator[Variant]:
    """The variants that a word may name. A condition may follow a mnemonic, as in `strexeq` and `b.ne`."""
    for length in range(min(len(word), 32), 0, -1):
        for variant in isa.by_mnemonic.get(word[:length], ()):
            if not inside_it_block:
                yield variant
            elif conditional := in_it_block(variant):
                yield conditional


def match(
    isa: Isa,
    text: str,
    resolve: Resolve = read_integer,
    inside_it_block: bool = False,
    problems: list[str] | None = None,
) -> Instruction | None:
    """The first variant that fits the text. Why the others of its shape do not is added to `problems`."""
    for variant in candidates(isa, text.partition(" ")[0], inside_it_block):
        try:
            if (values := read(variant.syntax, variant.operands, text, resolve)) is not None:
                if variant.expansion:
                    variant.expansion(*values)
                return Instruction(variant, values)
        except (SyntaxProblem, NotEncodable) as problem:
            if problems is not None:
                problems.append(str(problem))
    return None


def usage(syntax: str) -> str:
    return re.sub(r"[{}]", "", OPTIONAL.sub("", syntax)).strip()


@cache
def _pattern(syntax: str, operands: tuple[tuple[str, str], ...]) -> re.Pattern[str]:
    patterns, seen = dict(operands), set()

    def translate(token: re.Match[str]) -> str:
        if field := FIELD.fullmatch(token[0]):
            group = f"{field[1]}_next" if field[2] else field[1]
            if group in seen:
                return f"(?P={group})"
            seen.add(group)
            return f"(?P<{group}>{patterns[field[1]]})"
        if token[0] in ",()[]!":
            return f" ?{re.escape(token[0])} ?"
        return {"<": "(?:", ">": ")?", " ": " ?", "#": "#? ?"}.get(token[0]) or re.escape(token[0])

    mnemonic, _, rest = syntax.partition(" ")
    head, tail = (re.sub(r"\{.*?\}|.", translate, part) for part in (mnemonic, rest))
    return re.compile(rf"{head}(?: |$){tail}" if rest else head)


def _value(operand: Operand, text: str | None, second: str | None, resolve: Resolve) -> int:
    if text is None:
        return operand.default
    value = resolve(text) if operand.role is Role.TARGET else operand.domain.read(text)
    if value is None and operand.role is Role.TARGET:
        raise SyntaxProblem(f"there is no label {text!r}")
    if value is None:
        raise SyntaxProblem(f"{operand.name} must be {operand.domain}, not {text!r}")
    if operand.pair and value + 1 not in operand.domain:
        raise SyntaxProblem(f"{text!r} cannot start a pair")
    if second is not None and operand.domain.read(second) != value + 1:
        raise SyntaxProblem(f"{second!r} must be the register after {text!r}")
    return value
