"""Building many small functions at once, when the implementation may refuse some of them."""

import json
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import NamedTuple

from elftools.elf.relocation import RelocationSection
from elftools.elf.sections import SymbolTableSection

from cross.cache import cached
from cross.calls.implementation import NO_FILES, Implementation
from cross.calls.source import plain_function
from cross.elf import Elf
from cross.errors import BuildFailed
from model.calls.rows import Row

UNDEFINED = re.compile(r"undefined (?:reference to `|symbol: )(\w+)")
ERROR = re.compile(r"\b[Ee]rror: |undefined reference")


class Library(NamedTuple):
    elf: Path
    """Its table `functions` points to each function in the order given, and is null for a refused one."""
    refused: Mapping[str, str]
    """The compiler's message, by the function's name."""


def build_library(
    implementation: Implementation,
    functions: Mapping[str, str],
    servers: Mapping[str, str] = NO_FILES,
    shared: str = "",
) -> Library:
    """`functions` holds C definitions by name, after `shared`. Raises BuildFailed if that fails alone."""

    def code(names: Iterable[str]) -> str:
        kept = dict.fromkeys(names)
        # The #line makes messages name the function. A helper that is not inlined would hide its name.
        parts = [f'#line 1 "{name}"\n__attribute__((flatten)) {functions[name]}\n' for name in kept]
        table = "".join(f"{name if name in kept else 0}, " for name in functions)
        return f'{shared}\n{"".join(parts)}#line 1 "table"\nvoid *const functions[] = {{ {table}0 }};\n'

    def sift(names: list[str]) -> dict[str, str]:
        try:
            implementation.build(code(names), servers)
            return {}
        except BuildFailed as failure:
            if not names:
                raise BuildFailed(f"{implementation} does not build:\n{failure}") from None
            blamed = _blame(implementation, code(names), str(failure), names)
            if not blamed:
                sift([])
                half = len(names) // 2
                blamed = sift(names[:half]) | sift(names[half:]) if half else {}
            blamed = blamed or dict.fromkeys(names, _first_error(str(failure).splitlines()))
        return blamed | sift([name for name in names if name not in blamed])

    key = (implementation.key, implementation.support(), dict(functions), dict(servers), shared)
    verdicts = cached("refused", key, lambda path: path.write_text(json.dumps(sift(list(functions)))))
    refused = json.loads(verdicts.read_text())
    return Library(implementation.build(code(name for name in functions if name not in refused), servers), refused)


def symbol_for(row: Row) -> str:
    return "call_" + row.name.replace(".", "_")


def plain_library(implementation: Implementation, rows: Iterable[Row] | None = None) -> Library:
    """`plain_function` of each row, or of all that the implementation may offer, under `symbol_for`."""
    wanted = (row for row in rows or implementation.rows.values() if not implementation.lacks(row))
    return build_library(implementation, {symbol_for(row): plain_function(row, symbol_for(row)) for row in wanted})


def absences(implementation: Implementation, probe: bool = True) -> dict[str, str]:
    """Why each row that is not offered is not. A probe builds each function and type, in one order."""
    rows = implementation.rows.values()
    samples = {(row.function, row.type): row for row in rows}
    refused = plain_library(implementation, samples.values()).refused if probe else {}
    reasons = {}
    for row in rows:
        message = refused.get(symbol_for(samples[row.function, row.type]))
        if reason := implementation.lacks(row):
            reasons[row.name] = f"absent: {reason}."
        elif message and implementation.is_absence(row, message):
            reasons[row.name] = implementation.absence
    return reasons


def _blame(implementation: Implementation, code: str, message: str, names: list[str]) -> dict[str, str]:
    """The functions that a failure clearly belongs to, each with its part of the message."""
    if undefined := set(UNDEFINED.findall(message)):
        callers = _callers(Elf(implementation.compile(implementation.prelude + code).read_bytes()), undefined)
        return {name: f"undefined symbol {callers[name]}" for name in names if name in callers}
    blamed, context, known = dict[str, str](), set[str](), set(names)
    for line in message.splitlines():  # A diagnostic names its function itself, or the lines before it do.
        context |= known.intersection(re.findall(r"\w+", line))
        if ERROR.search(line):
            blamed = dict.fromkeys(context, _first_error([line])) | blamed
        if ERROR.search(line) or "note: " in line:
            context = set()
    return blamed


def _first_error(lines: list[str]) -> str:
    """Without its place if that is in generated code."""
    return re.sub(r"^\w+(:\d+)+: ", "", next(filter(ERROR.search, lines), lines[0]).strip())


def _callers(unit: Elf, wanted: set[str]) -> dict[str, str]:
    """The functions of an object file that refer to any of the symbols, and to which."""
    table = unit.file.get_section_by_name(".symtab")
    assert isinstance(table, SymbolTableSection)
    symbols = list(table.iter_symbols())
    functions = [symbol for symbol in symbols if symbol["st_info"]["type"] == "STT_FUNC"]
    return {
        function.name: name
        for section in unit.file.iter_sections()
        if isinstance(section, RelocationSection)
        for relocation in section.iter_relocations()
        if (name := symbols[relocation["r_info_sym"]].name) in wanted
        for function in functions
        if function["st_shndx"] == section["sh_info"]
        and 0 <= relocation["r_offset"] - (function["st_value"] & ~1) < function["st_size"]
    }
