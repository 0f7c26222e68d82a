"""The host's side of the structures in machine.c."""

import struct
from bisect import bisect_right
from collections.abc import Sequence
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

from cross.guest import GUEST_FLAGS, RUNTIME, sources_in
from cross.toolchain import Toolchain
from model.isa.encoding import Code
from model.isa.rows import Isa
from model.isa.state import AT_PC, ENDLESS, PAGE_OFFSETS, Outcome, State, Trap

REQUEST = struct.Struct("<QIIIIII")
CPUINFO_REQUEST = b"?"
REGISTER_SLOTS = 34
SIGNALS = {4: "SIGILL", 5: "SIGTRAP", 7: "SIGBUS", 8: "SIGFPE", 11: "SIGSEGV"}
SIGVTALRM = 26


@cache
def server(toolchain: Toolchain) -> Path:
    return toolchain.build(RUNTIME | sources_in(__package__, "machine.c", "switch.S"), GUEST_FLAGS)


@cache
def _state_layout(isa: Isa, window_size: int) -> struct.Struct:
    count, size = len(isa.registers.values), isa.register_size
    return struct.Struct(f"<3sBIQQ{count}{'Q' if size == 8 else 'I'}{(REGISTER_SLOTS - count) * size}x{window_size}s")


def pack_request(isa: Isa, code: Code, states: Sequence[State], threaded: bool, patience_ms: int) -> bytes:
    """All the states must have the same window."""
    window, size = states[0].window - PAGE_OFFSETS[0], len(states[0].memory)
    options = threaded | (isa.name == "thumb") << 1
    header = REQUEST.pack(isa.block + PAGE_OFFSETS[0], window, size, len(code.data), len(states), options, patience_ms)
    pack = _state_layout(isa, size).pack
    packed = [pack(bytes(state.pages), 0, 0, 0, 0, *state.registers, state.memory) for state in states]
    return b"".join([header, code.data, bytes(-len(code.data) % 8), *packed])


@lru_cache(maxsize=1)  # Both of QEMU's paths usually give the same answer.
def unpack_answer(isa: Isa, code: Code, window_size: int, answer: bytes) -> list[Outcome]:
    """The outcomes that arrived whole."""
    layout = _state_layout(isa, window_size)
    return [
        Outcome(fields[5:-1], fields[-1]) if not fields[1] else _trapped(code, fields)
        for fields in layout.iter_unpack(answer[: len(answer) - len(answer) % layout.size])
    ]


def _trapped(code: Code, fields: tuple[Any, ...]) -> Outcome:
    _, signal, offset, address, pc = fields[:5]
    if signal == SIGVTALRM:
        return ENDLESS
    name = SIGNALS.get(signal, f"signal {signal}")
    if name not in ("SIGBUS", "SIGSEGV"):
        address = None
    elif address == pc:
        address = AT_PC
    return Outcome(fields[5:-1], fields[-1], Trap(name, address, bisect_right(code.offsets, offset) - 1))
