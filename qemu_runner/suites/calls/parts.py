"""What a compiled function is made of: atomic instructions, and lines of the headers."""

from collections.abc import Iterable
from contextlib import suppress

from cross.calls.implementation import Implementation
from cross.calls.spelling import lines_of_functions
from cross.disassembly import Disassembly, parse_line
from model.calls.origins import Component
from model.calls.rows import CallRow
from model.isa.hart import BeyondModel
from qemu_runner.diff.listings import listing_of


def atomic_instructions(implementation: Implementation, program: Disassembly, symbol: str) -> tuple[str, ...]:
    """The mnemonics in a function and its helpers, for `Cause.instructions`."""
    features = {}
    for step in listing_of(program, symbol):
        with suppress(BeyondModel):
            variant = parse_line(program.arch, step.text).variant
            if variant.feature:
                features[variant.mnemonic] = variant.feature.name
    if implementation.alternative.startswith("outlined") and "LSE" in features.values():
        # A helper of libgcc's holds both sequences, and a flag chooses one.
        return tuple(name for name, feature in features.items() if (feature == "LSE") == bool(implementation.needs))
    return tuple(features)


def parts_of_builtin(implementation: Implementation, row: CallRow, mnemonics: Iterable[str]) -> set[Component]:
    """A compiler's source is not at hand, so its patterns are known by the builtins and instructions in them."""
    maker = f"{implementation.arch} {implementation.toolchain.family}"
    return {
        Component(0, f"{maker}: {row.family}"),
        *(Component(1, f"{maker}: {each.partition('.')[0]}") for each in mnemonics),
    }


def parts_of_headers(implementation: Implementation, rows: set[CallRow]) -> dict[CallRow, set[Component]]:
    """A fault is likelier in the port than in generic code, in this alternative's header, and in assembly."""

    def rank(place: str, has_string: bool) -> int:
        own = implementation.alternative in place.replace("_", "")
        return 4 * (not place.startswith("arch/")) + 2 * (not own) + (not has_string)

    lines = lines_of_functions(implementation)
    return {row: {Component(rank(*each), each[0]) for each in lines[row.name].items()} for row in rows}
