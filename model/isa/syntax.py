"""Assembler text to and from instructions, by each variant's `syntax`."""

import difflib
import re
from collections.abc import Callable, Iterator
from functools import cache

from model.isa.operands import Role
from model.isa.program import Instruction, Program
from model.isa.rows import Isa, Variant

FIELD = re.compile(r"\{(\w+)(\+1)?\}")
OPTIONAL = re.compile(r"<([^>]*)>")
LABEL = re.compile(r"\s*([\w.$]+)\s*:")
LONGEST_STATEMENT = 200

Resolve = Callable[[str], int | None]
"""From a label to the index of an instruction."""


class SyntaxProblem(ValueError):
    def __init__(self, message: str, line: int = 1) -> None:
        super().__init__(message)
        self.line = line


def show(instruction: Instruction, label: Callable[[int], str] = "L{}".format) -> str:
    operands = {operand.name: (operand, value) for operand, value in instruction.operands()}

    def keep_if_needed(part: re.Match[str]) -> str:
        inside = ((*operands[name], second) for name, second in FIELD.findall(part[1]))
        return part[1] if any(second or value != operand.default for operand, value, second in inside) else ""

    def spell(field: re.Match[str]) -> str:
        operand, value = operands[field[1]]
        if operand.role is Role.TARGET:
            return label(value)
        return operand.domain.show(value + bool(field[2]))

    return FIELD.sub(spell, OPTIONAL.sub(keep_if_needed, instruction.variant.syntax)).rstrip()


def listing(program: Program) -> list[str]:
    """A line an instruction, and one more if a label stands at the end."""
    targets = set(program.targets.values())
    lines = [f"L{index}: " * (index in targets) + show(each) for index, each in enumerate(program.instructions)]
    return lines + [f"L{len(program)}:"] * (len(program) in targets)


def parse_program(isa: Isa, text: str, longest: int = 10_000) -> Program:
    statements: list[tuple[int, str]] = []
    labels: dict[str, list[int]] = {}
    for line, statement in _statements(isa, text):
        if len(statement) > LONGEST_STATEMENT:
            raise SyntaxProblem(f"this is longer than {LONGEST_STATEMENT} characters. Shorten it.", line)
        while label := LABEL.match(statement):
            if label[1] in labels and not label[1].isdigit():
                raise SyntaxProblem(f"the label {label[1]!r} is defined twice. Rename one.", line)
            labels.setdefault(label[1], []).append(len(statements))
            statement = statement[label.end() :]
        if statement.strip():
            statements.append((line, statement))
        if len(statements) > longest:
            raise SyntaxProblem(f"the program has more than {longest} instructions. Shorten it.", line)

    def resolver(index: int) -> Resolve:
        def resolve(name: str) -> int | None:
            if not re.fullmatch(r"\d+[bf]", name):
                return None if name.isdigit() else next(iter(labels.get(name, ())), None)
            places = labels.get(name[:-1], ())
            if name.endswith("b"):
                return max((place for place in places if place <= index), default=None)
            return min((place for place in places if place > index), default=None)

        return resolve

    instructions = []
    for index, (line, statement) in enumerate(statements):
        try:
            instructions.append(parse_instruction(isa, statement, resolver(index)))
        except SyntaxProblem as problem:
            raise SyntaxProblem(str(problem), line) from None
    return Program(isa, tuple(instructions))


def parse_instruction(isa: Isa, text: str, resolve: Resolve = lambda _: None) -> Instruction:
    text = " ".join(text.lower().split())
    if len(text) > LONGEST_STATEMENT:
        raise SyntaxProblem(f"{text[:40]!r}... is too long for an instruction.")
    word = text.partition(" ")[0]
    # A mnemonic may be followed by a condition, as in `strexeq` and `b.ne`.
    stems = (word[:length] for length in range(len(word), 0, -1))
    candidates = [variant for stem in stems for variant in isa.by_mnemonic.get(stem, ())]
    problems: list[str] = []
    for variant in candidates:
        if found := _pattern(variant).fullmatch(text):
            try:
                return Instruction(variant, _values(variant, found, resolve))
            except SyntaxProblem as problem:
                problems.append(str(problem))
    forms = [_usage(variant) for variant in isa.by_mnemonic.get(word, ())]
    if forms:
        cause = problems[0] if problems else "the operands have the wrong shape"
        raise SyntaxProblem(f"{text[:80]!r}: {cause}. Write: {' or '.join(dict.fromkeys(forms))}")
    close = difflib.get_close_matches(word[:40], isa.by_mnemonic, n=1)
    remedy = f"Did you mean {close[0]}?" if close else "`atomcheck list` shows the instructions."
    raise SyntaxProblem(f"{word[:40]!r} is not a {isa.name} instruction that the model knows. {remedy}")


def _statements(isa: Isa, text: str) -> Iterator[tuple[int, str]]:
    text = re.sub(r"/\*.*?(\*/|\Z)", lambda comment: " " + "\n" * comment[0].count("\n"), text, flags=re.DOTALL)
    for number, line in enumerate(text.lower().split("\n"), 1):
        for statement in re.split(isa.comment, line, maxsplit=1)[0].split(";"):
            yield number, " ".join(statement.split())


@cache
def _pattern(variant: Variant) -> re.Pattern[str]:
    def translate(token: re.Match[str]) -> str:
        if field := FIELD.fullmatch(token[0]):
            return rf"(?P<{field[1]}{'_next' * bool(field[2])}>[+-]?[\w.$]+)"
        return {"<": "(?:", ">": ")?", " ": " ?", "#": "#? ?"}.get(token[0]) or (
            f" ?{re.escape(token[0])} ?" if token[0] in ",()[]!" else re.escape(token[0])
        )

    mnemonic, _, operands = variant.syntax.partition(" ")
    parts = [re.sub(r"\{.*?\}|.", translate, part) for part in (mnemonic, operands)]
    return re.compile(parts[0] + (rf"(?: |$){parts[1]}" if operands else ""))


def _values(variant: Variant, found: re.Match[str], resolve: Resolve) -> tuple[int, ...]:
    values = []
    for operand in variant.operands:
        text, second = found[operand.name], found.groupdict().get(f"{operand.name}_next")
        if text is None:
            value: int | None = operand.default
        else:
            value = resolve(text) if operand.role is Role.TARGET else operand.domain.read(text)
        if value is None and operand.role is Role.TARGET:
            raise SyntaxProblem(f"there is no label {text!r}")
        if value is None:
            raise SyntaxProblem(f"{operand.name} must be {operand.domain}, not {text!r}")
        if operand.pair and value + 1 not in operand.domain:
            raise SyntaxProblem(f"{text!r} cannot start a pair")
        if second is not None and operand.domain.read(second) != value + 1:
            raise SyntaxProblem(f"{second!r} must be the register after {text!r}")
        values.append(value)
    return tuple(values)


def _usage(variant: Variant) -> str:
    return re.sub(r"[{}]", "", OPTIONAL.sub("", variant.syntax))
