"""Building many small functions at once, when the implementation may refuse some of them."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import NamedTuple

from cross.cache import cached_json
from cross.calls.build_errors import failing_functions
from cross.calls.implementation import NO_FILES, Implementation
from cross.calls.messages import first_error
from cross.calls.source import plain_function
from cross.errors import BuildFailed
from model.calls.rows import CallRow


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

    def refused_among(names: list[str]) -> dict[str, str]:
        try:
            implementation.build(code(names), servers)
            return {}
        except BuildFailed as failure:
            if not names:
                raise implementation.total_failure(str(failure)) from None
            blamed = failing_functions(implementation, code(names), str(failure), names)
            if not blamed:
                refused_among([])
                half = len(names) // 2
                blamed = refused_among(names[:half]) | refused_among(names[half:]) if half else {}
            blamed = blamed or dict.fromkeys(names, first_error(str(failure)))
        return blamed | refused_among([name for name in names if name not in blamed])

    key = (implementation.key, implementation.support(), dict(functions), dict(servers), shared)
    refused = cached_json("refused", key, lambda: refused_among(list(functions)))
    return Library(implementation.build(code(name for name in functions if name not in refused), servers), refused)


def symbol_for(row: CallRow) -> str:
    return "call_" + row.name.replace(".", "_")


def plain_library(implementation: Implementation, rows: Iterable[CallRow] | None = None) -> Library:
    """`plain_function` of each row, or of all that the implementation may offer, under `symbol_for`."""
    wanted = (row for row in rows or implementation.rows.values() if not implementation.lacks(row))
    return build_library(implementation, {symbol_for(row): plain_function(row, symbol_for(row)) for row in wanted})


def refusals(implementation: Implementation, rows: Iterable[CallRow] | None = None) -> dict[str, str]:
    """The compiler's message for each row that does not build. Each function and type is built in one order."""
    wanted = list(rows or implementation.rows.values())
    samples = {(row.function, row.type): row for row in wanted}
    refused = plain_library(implementation, samples.values()).refused
    messages = {row.name: refused.get(symbol_for(samples[row.function, row.type])) for row in wanted}
    return {name: message for name, message in messages.items() if message}


def absences(implementation: Implementation, probe: bool = True) -> dict[str, str]:
    """Why each row that is not offered is not. Without a probe, only as far as that is known without a build."""
    return absences_among(implementation, refusals(implementation) if probe else {})


def absences_among(implementation: Implementation, refused: Mapping[str, str]) -> dict[str, str]:
    reasons = {}
    for row in implementation.rows.values():
        if reason := implementation.lacks(row):
            reasons[row.name] = f"absent: {reason}."
        elif row.name in refused and implementation.is_absence(row, refused[row.name]):
            reasons[row.name] = implementation.absence
    return reasons
