"""Constant expressions, with the operators and the precedence of the GNU assembler."""

import operator
import re
from collections.abc import Callable, Mapping

from model.bits import low_twelve, quotient
from model.isa.operands import read_integer

TOKEN = re.compile(r"<<|>>|[%:]?[\w.$]+:?|\S")
LARGEST = 1 << 128


LEVELS: tuple[dict[str, Callable[[int, int], int]], ...] = (
    {"+": operator.add, "-": operator.sub},
    {"|": operator.or_, "&": operator.and_, "^": operator.xor},
    {
        "*": operator.mul,
        "/": quotient,
        "%": lambda a, b: a - b * quotient(a, b),
        "<<": lambda a, b: a << min(b, 128),
        ">>": operator.rshift,
    },
)
"""The binary operators, with those that bind least first."""
UNARY: dict[str, Callable[[int], int]] = {
    "+": operator.pos,
    "-": operator.neg,
    "~": operator.invert,
    "%lo": low_twelve,
    "%hi": lambda value: value - low_twelve(value) >> 12,
}
PARTS: dict[str, Callable[[int], int]] = {
    ":lo12:": lambda value: value & 0xFFF,
    ":lower16:": lambda value: value & 0xFFFF,
    ":upper16:": lambda value: value >> 16 & 0xFFFF,
    ":pg_hi21:": int,
}
"""Arm's operators, which apply to all that follows them."""


def evaluate(text: str, symbols: Mapping[str, int]) -> int | None:
    """None if the text is no constant expression."""
    tokens = ["", *reversed(TOKEN.findall(re.sub(r"%(?!hi|lo)", "% ", text)))]

    def binary(level: int) -> int:
        if level == len(LEVELS):
            return unary()
        value = binary(level + 1)
        while tokens[-1] in LEVELS[level]:
            value = LEVELS[level][tokens.pop()](value, binary(level + 1))
            if abs(value) > LARGEST:
                raise ValueError
        return value

    def unary() -> int:
        token = tokens.pop()
        if token in UNARY:
            return UNARY[token](unary())
        if token in PARTS:
            return PARTS[token](binary(0))
        if token == "(":
            inside = binary(0)
            if tokens.pop() != ")":
                raise ValueError
            return inside
        value = symbols.get(token, read_integer(token.rstrip("ul")))
        if value is None:
            raise ValueError
        return value

    try:
        value = binary(0)
    except (ValueError, IndexError, ZeroDivisionError, RecursionError):
        return None
    return value if tokens == [""] else None


OPERAND = re.compile(r"( ?\[? ?(?:(?:ls[lr]|asr|ror|[su]xt[bhwx])\b)? ?[#=]? ?)(.*?)((?: ?\( ?[a-z]\w* ?\))?[ \]!]*)")


def with_values(statement: str, symbols: Mapping[str, int]) -> str:
    """The statement with each operand that is an expression replaced by its value."""

    def worked_out(operand: str) -> str:
        found = OPERAND.fullmatch(operand)
        assert found
        # In `%lo(mem)` the parentheses hold no base register.
        for expression, after in ((found[2], found[3]), (found[2] + found[3], "")):
            if read_integer(expression) is None and (value := evaluate(expression, symbols)) is not None:
                return f"{found[1]}{value}{after}"
        return operand

    mnemonic, space, operands = statement.partition(" ")
    return mnemonic + space + ",".join(map(worked_out, operands.split(",")))
