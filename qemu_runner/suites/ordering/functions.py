"""Builds functions of one implementation, and follows their machine code."""

from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import NamedTuple

from cross.calls.implementation import Implementation
from cross.calls.library import build_library, symbol_for
from cross.calls.source import plain_function
from cross.disassembly import Disassembly
from model.calls.rows import Order, Row
from model.memory.contracts.calling import paths_of
from model.memory.contracts.verdicts import Way, ways
from model.memory.events import Path

LONGEST_WHOLE_LISTING = 32
SHOWN_AS = "example"
"""The name of the function that makes the call, in a finding."""


class Function(NamedTuple):
    name: str
    """Of its row."""
    used: bool = True
    """Whether the caller takes the result."""

    def __str__(self) -> str:
        return self.name + ("" if self.used else " with its result unused")


def uses_of(row: Row) -> list[Function]:
    """A compiler may pick another instruction for an unused result. An unused load shows nothing."""
    droppable = row.meaning.returns and row.meaning.update and row.order is not Order.RELAXED
    return [Function(row.name), Function(row.name, used=False)] if droppable else [Function(row.name)]


class Compiled:
    def __init__(self, implementation: Implementation, functions: Iterable[Function]) -> None:
        self.implementation, self.arch = implementation, implementation.arch
        self.library = build_library(implementation, {self.symbol(each): self.source(each) for each in functions})

    @cached_property
    def disassembly(self) -> Disassembly:
        return Disassembly(self.arch, self.library.elf)

    def row(self, function: Function) -> Row:
        return self.implementation.rows[function.name]

    def symbol(self, function: Function) -> str:
        return symbol_for(self.row(function)) + "_unused" * (not function.used)

    def source(self, function: Function, name: str = "") -> str:
        return plain_function(self.row(function), name or self.symbol(function), function.used)

    def refusal(self, function: Function) -> str | None:
        return self.library.refused.get(self.symbol(function))

    def ways(self, function: Function) -> list[Way]:
        """Raises BeyondModel."""
        row, entry = self.row(function), self.disassembly.entry(self.symbol(function))
        return ways(self.arch, row, paths_of(self.disassembly.code, entry, row))

    def listing(self, caller: Function, path: Path) -> Iterator[str]:
        """The functions that the path runs through, with `>` before the instructions that it runs."""
        code = self.disassembly
        for function in dict.fromkeys(map(code.function_at, path.route)):
            yield f"{SHOWN_AS if function.start == code.entry(self.symbol(caller)) else code.labels[function.start]}:"
            addresses = [address for address in function if address in code.lines]
            while addresses[-1] not in path.route and code.text(addresses[-1]).startswith(("nop", "unimp")):
                addresses.pop()
            for address in addresses:
                if address in path.route or len(addresses) <= LONGEST_WHOLE_LISTING:
                    text = code.text(address).partition(" <")[0]
                    yield f"  {'>' if address in path.route else ' '} {address:x}:  {text}"
