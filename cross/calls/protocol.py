"""A guest that holds compiled sites, and the host's side of server.c."""

import struct
from collections.abc import Mapping, Sequence

from cross.calls.implementation import Implementation
from cross.calls.library import Library, build_library
from cross.calls.source import INPUTS, OUTPUTS, site_statements
from cross.guest import sources_in
from model.calls.programs import MEMORY_SIZE, CallOutcome, CallSequence
from model.calls.sites import PlainAccess, Site

SLOT = 16
CALL = struct.Struct(f"<III4x{MEMORY_SIZE}s" + f"{SLOT}s" * len(INPUTS))
ANSWER = struct.Struct(f"{MEMORY_SIZE}s" + f"{SLOT}s" * len(OUTPUTS))
TIMED_OUT = "guest: out of patience"
"""The guest's last words about a call that never returns."""


def site_symbol(number: int) -> str:
    return f"site_{number}"


def build_sites(implementation: Implementation, sites: Sequence[Site]) -> Library:
    functions = {site_symbol(number): _function(site, site_symbol(number)) for number, site in enumerate(sites)}
    shared = "extern unsigned char memory[], alias[];"
    return build_library(implementation, functions, sources_in(__package__, "server.c"), shared)


def encode(programs: Sequence[CallSequence], numbers: Mapping[Site, int]) -> bytes:
    request = []
    for memory, calls in programs:
        for index, (site, offset, operands, plain_value) in enumerate(calls):
            a, b, *_ = *operands, 0, 0
            request.append(CALL.pack(numbers[site], offset, index == 0, memory, _slot(a), _slot(b), _slot(plain_value)))
    return b"".join(request)


def decode(answer: bytes) -> list[CallOutcome]:
    """The outcome of each call that returned."""
    whole = answer[: len(answer) - len(answer) % ANSWER.size]
    return [
        CallOutcome(memory, *[int.from_bytes(value, "little") for value in values])
        for memory, *values in ANSWER.iter_unpack(whole)
    ]


def _slot(value: int) -> bytes:
    return (value % (1 << 8 * SLOT)).to_bytes(SLOT, "little")


def _function(site: Site, symbol: str) -> str:
    def place(name: str, c_type: str) -> str:
        # Volatile, or the compiler would load only the bytes that survive a truncation.
        array, names = ("inputs", INPUTS) if name in INPUTS else ("outputs", OUTPUTS)
        return f"*(volatile {c_type} *)({array} + {SLOT * names.index(name)})"

    # The compiler takes `alias` for another object only if it sees that `memory` is the global array.
    memory = "unused" if site.plain is PlainAccess.ALIASED else "memory"
    parameters = f"unsigned char *{memory}, unsigned long offset, char *inputs, char *outputs"
    return f"void {symbol}({parameters}) {{ {' '.join(site_statements(site, place))} }}"
