"""The part of the bundled headers that some C uses, with its macros expanded and laid out afresh."""

import re
from collections.abc import Iterator, Sequence

from cross.calls.implementation import Implementation
from cross.calls.source import TYPEDEFS

TOKEN = re.compile(r'"(?:\\.|[^"\\])*"|\w+|\s+|.')
NAME = re.compile(r"[A-Za-z_]\w*")
OPENING, CLOSING = "({[", ")}]"
WIDTH, INDENT = 74, "  "

Tokens = Sequence[str]


def excerpt(implementation: Implementation, code: str) -> str:
    """Raises BuildFailed if the headers cannot be preprocessed."""
    defined = set(re.findall(r"^#define (\w+)\(", implementation.preprocess("", "-dM"), re.MULTILINE))
    macros = {name: count for name, count in _calls(TOKEN.findall(code)) if name in defined}
    heads = [f"{name}({', '.join('pabc'[:count])})" for name, count in macros.items()]
    declarations, *bodies = map(_tokens, implementation.expand(heads))

    wanted = set(NAME.findall(code)).union(*bodies)
    kept = []
    for declaration in reversed(list(_declarations(declarations))):
        if wanted & _declared(declaration) - set(NAME.findall(TYPEDEFS)):
            wanted.update(declaration)
            kept.append("\n".join(_lines(declaration)))
    definitions = [" \\\n".join([f"#define {head}", *_lines(body)]) for head, body in zip(heads, bodies, strict=True)]
    return "\n".join([TYPEDEFS, *reversed(kept), *definitions, ""])


def _tokens(text: str) -> list[str]:
    """Adjacent strings are joined, up to the end of a line of assembly."""
    tokens: list[str] = []
    for token in TOKEN.findall(re.sub(r"\s+", " ", text).strip()):
        if token[0] == '"' and tokens[-1:] == [" "] and tokens[-2][0] == '"' and not tokens[-2].endswith('\\n"'):
            tokens[-2:] = [tokens[-2][:-1] + token[1:]]
        else:
            tokens.append(token)
    return tokens


def _depths(tokens: Tokens) -> Iterator[tuple[str, int]]:
    """Each token, with the number of brackets round it."""
    depth = 0
    for token in tokens:
        depth -= token in CLOSING
        yield token, depth
        depth += token in OPENING


def _calls(tokens: Tokens) -> Iterator[tuple[str, int]]:
    """The name and the number of arguments of everything that looks like a call."""
    for index, name in enumerate(tokens[:-2]):
        if tokens[index + 1] == "(" and NAME.fullmatch(name):
            count = int(tokens[index + 2] != ")")
            for token, depth in _depths(tokens[index + 1 :]):
                if token == ")" and not depth:
                    break
                count += token == "," and depth == 1
            yield name, count


def _declarations(tokens: Tokens) -> Iterator[Tokens]:
    start = 0
    for index, (token, depth) in enumerate(_depths(tokens)):
        if not depth and (token == ";" or (token == "}" and "inline" in tokens[start:index])):
            yield tokens[start : index + 1]
            start = index + 1


def _declared(declaration: Tokens) -> set[str]:
    if "enum" in declaration[:2]:
        return set(filter(NAME.fullmatch, declaration))
    return set([token for token, depth in _depths(declaration) if not depth and NAME.fullmatch(token)][-1:])


def _lines(tokens: Tokens) -> Iterator[str]:
    """A line for each statement and each line of assembly, broken where it is too long."""
    line, margin, brackets = "", 0, list[str]()
    for token, following in zip(tokens, [*tokens[1:], ""], strict=True):
        if token == "}" or (token == " " and len(INDENT * margin + line + following) > WIDTH - 8):
            if line.strip():
                yield INDENT * margin + line.strip()
            line, margin = "", brackets.count("{") + (-1 if token == "}" else 1)
        line += token
        if token in OPENING:
            brackets.append(token)
        elif token in CLOSING:
            brackets.pop()
        if (token in "{;" and brackets[-1:] == ["{"]) or token.endswith('\\n"') or not following:
            yield INDENT * margin + line.strip()
            line, margin = "", brackets.count("{") + (token[0] == '"')
