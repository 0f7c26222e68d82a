"""The lines of the headers that each function is made of, through all macros and inline functions."""

import os
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace

from cross.cache import cached_json
from cross.calls.implementation import Implementation
from cross.calls.library import symbol_for
from cross.calls.source import plain_function
from cross.tools import capture

# Each compiler can list the tokens with the places where they are spelt, which for a macro's is its definition.
DUMPS = {"gcc": ("-E", "-P", "-fdebug-cpp"), "clang": ("-fsyntax-only", "-Xclang", "-dump-tokens")}
GCC_TOKEN = re.compile(r"\{P:([^;]*);F:[^;]*;L:(\d+);[^}]*\}((?:[^{]|\{(?!P:))*)")
CLANG_TOKEN = re.compile(r"(?m)^\w+ '(.*?)'\t((?s:.*?))Loc=<(?:.*Spelling=)?(.*):(\d+):\d+>+$")

Token = tuple[str, str]
"""Its text, and FILE:LINE."""


def lines_of_functions(implementation: Implementation) -> dict[str, dict[str, bool]]:
    """By the name of a row: each FILE:LINE, and whether it holds a string, as inline assembly does."""
    usual = replace(implementation, level="-O2")
    table = cached_json("lines", usual.key, lambda: _index(usual))
    found = {}
    for row in implementation.rows.values():
        lines, reached = dict[str, bool](), [symbol_for(row)]
        for name in reached:
            own, callees = table.get(name, ({}, []))
            lines |= own
            reached += [callee for callee in callees if callee not in reached]
        found[row.name] = lines
    return found


def _index(implementation: Implementation) -> dict[str, tuple[dict[str, bool], list[str]]]:
    """The lines and the callees of each function, or of as many as the compiler got through."""
    functions = "".join(f"{plain_function(row, symbol_for(row))}\n" for row in implementation.rows.values())
    family = implementation.toolchain.family
    command = [*implementation.toolchain.command, *implementation.flags, *DUMPS[family], "-x", "c", "-"]
    done = capture(command, text=implementation.prelude + functions)
    definitions = dict(_functions(_gcc_tokens(done.stdout) if family == "gcc" else _clang_tokens(done.stderr)))
    table = {}
    for name, tokens in definitions.items():
        strings = {place for text, place in tokens if text.startswith('"')}
        places = {place for _, place in tokens if "/" in place}
        lines = {implementation.shorten(os.path.normpath(place)): place in strings for place in places}
        table[name] = lines, sorted({text for text, _ in tokens if text in definitions})
    return table


def _gcc_tokens(dump: str) -> Iterator[Token]:
    for file, line, text in GCC_TOKEN.findall(dump):
        yield text.strip(), f"{file}:{line}"


def _clang_tokens(dump: str) -> Iterator[Token]:
    for text, marks, file, line in CLANG_TOKEN.findall(dump):
        # To Clang, a token at the start of a continued line begins with the backslash on the line before.
        continued = "UnClean='\\\n" in marks
        yield text, f"{file}:{int(line) + continued}"


def _functions(tokens: Iterable[Token]) -> Iterator[tuple[str, list[Token]]]:
    """The name and the tokens of each function that is defined."""
    depth, name, declaration = 0, "", list[Token]()
    for token in tokens:
        text = token[0]
        if not text:
            continue
        if text == "(" and not depth and declaration and not declaration[-1][0].startswith("__attribute"):
            name = declaration[-1][0]
        declaration.append(token)
        depth += (text in ("(", "{")) - (text in (")", "}"))
        if not depth and text in (";", "}"):
            if name and text == "}":
                yield name, declaration
            name, declaration = "", []
