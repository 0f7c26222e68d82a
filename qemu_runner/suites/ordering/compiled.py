"""Builds callers of one implementation's functions, and follows their machine code."""

import re
from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import NamedTuple

from cross.calls.implementation import Implementation
from cross.calls.library import build_library, symbol_for
from cross.calls.source import plain_function
from cross.disassembly import Disassembly
from model.calls.rows import CallOrder, CallRow
from model.memory.contracts.traces import TracedPath, traced_paths
from model.memory.events import Path

LONGEST_WHOLE_LISTING = 32
SHOWN_AS = "example"
"""The caller's name in a finding."""


class Caller(NamedTuple):
    """A C function that does nothing but call the function of one row."""

    name: str
    used: bool = True
    """Whether it takes the result."""

    def __str__(self) -> str:
        return self.name if self.used else f"{self.name} with its result unused"


def callers_of(row: CallRow) -> list[Caller]:
    """A compiler may pick another instruction for an unused result. An unused load shows nothing."""
    droppable = row.meaning.returns and row.meaning.update and row.order is not CallOrder.RELAXED
    return [Caller(row.name), Caller(row.name, used=False)] if droppable else [Caller(row.name)]


def variant_of(row: CallRow) -> str:
    """A row's name without its size, for a contract is the same at every size."""
    return re.sub(r"\.[su]?\d+", "", row.name)


class Compiled:
    """Some callers, linked into one program."""

    def __init__(self, implementation: Implementation, callers: Iterable[Caller]) -> None:
        self.implementation, self.arch, self.rows = implementation, implementation.arch, implementation.rows
        self.library = build_library(implementation, {self._symbol(each): self.source(each) for each in callers})

    @cached_property
    def disassembly(self) -> Disassembly:
        return Disassembly(self.arch, self.library.elf)

    def source(self, caller: Caller, name: str = "") -> str:
        return plain_function(self.rows[caller.name], name or self._symbol(caller), caller.used)

    def refusal(self, caller: Caller) -> str | None:
        """The toolchain's message, if the caller does not build."""
        return self.library.refused.get(self._symbol(caller))

    def offers(self, caller: Caller) -> bool:
        return caller.name in self.rows and not self.refusal(caller)

    def paths(self, caller: Caller) -> list[TracedPath]:
        """Raises BeyondModel if the code cannot be followed."""
        row, entry = self.rows[caller.name], self.disassembly.entry(self._symbol(caller))
        return traced_paths(self.arch, row, self.disassembly.image.paths(entry, row))

    def listing(self, caller: Caller, path: Path) -> Iterator[str]:
        """The functions that the path runs through, with `>` before the instructions that it runs."""
        code = self.disassembly
        for function in dict.fromkeys(map(code.function_at, path.route)):
            yield f"{SHOWN_AS if function.start == code.entry(self._symbol(caller)) else code.labels[function.start]}:"
            addresses = [address for address in function if address in code.lines]
            while addresses[-1] not in path.route and code.text(addresses[-1]).startswith(("nop", "unimp")):
                addresses.pop()
            for address in addresses:
                if address in path.route or len(addresses) <= LONGEST_WHOLE_LISTING:
                    text = code.text(address).partition(" <")[0]
                    yield f"  {'>' if address in path.route else ' '} {address:x}:  {text}"

    def _symbol(self, caller: Caller) -> str:
        return symbol_for(self.rows[caller.name]) + ("" if caller.used else "_unused")
