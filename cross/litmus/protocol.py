"""From litmus tests to the requests that server.c runs, and from its answers to final states."""

import struct
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from cross.assembly import Assembler
from cross.errors import CannotTest
from cross.guest import GUEST_FLAGS, RUNTIME, WORKERS, sources_in
from cross.litmus.source import saved_register, thread_source
from cross.toolchain import Toolchain
from model.memory.events import Location
from model.memory.litmus.test import FIRST_VARIABLE, FinalState, Litmus, Place

MOST_THREADS, MOST_SPANS, STATE_BYTES = 4, 64, 512
"""As in server.c."""
AREA_SIZE = saved_register(MOST_THREADS) - FIRST_VARIABLE


class BuiltTest(NamedTuple):
    """A test with its machine code, and the offset in that of each thread."""

    test: Litmus
    code: bytes
    entries: Sequence[int]

    def span(self, place: Place) -> Location:
        if place.variable:
            return self.test.location_of(place)
        return Location(saved_register(place.thread, place.number), min(self.test.type_of(place).size, 8))

    def request(self, seconds: float, runs: int, reorderings: int, seed: int) -> bytes:
        """Asks for runs until the time is up, or until the test has its runs and the control its reorderings."""
        spans, memory = [self.span(place) for place in self.test.places], bytes(self.test.memory.values())
        if len(spans) > MOST_SPANS or sum(size for _, size in spans) > STATE_BYTES:
            raise CannotTest(f"a final state may have at most {MOST_SPANS} parts and {STATE_BYTES} bytes.")
        sizes = (FIRST_VARIABLE, AREA_SIZE, len(memory), len(self.code), len(spans))
        entries = (*self.entries, *[0] * MOST_THREADS)[:MOST_THREADS]
        words = [len(self.entries), seed, int(seconds * 1e6), runs, reorderings, *sizes, *entries]
        words += [word for span in spans for word in span] + [0, 0] * (MOST_SPANS - len(spans))
        return struct.pack(f"<{len(words)}I", *words) + memory + self.code

    def read(self, answer: bytes) -> tuple[Counter[FinalState], int]:
        """How often each state that passes the test's filter was seen, and how often the control reordered."""
        reorderings, answer = int.from_bytes(answer[:4], "little"), answer[4:]
        test, layout = self.test, "<I" + "".join(f"{self.span(place).size}s" for place in self.test.places)
        if not answer or len(answer) % struct.calcsize(layout):
            raise CannotTest("the emulator's answer makes no sense.")
        seen: Counter[FinalState] = Counter()
        for count, *values in struct.iter_unpack(layout, answer):
            raw = zip(test.places, values, strict=True)
            final = {place: test.type_of(place).cut(int.from_bytes(value, "little")) for place, value in raw}
            if (state := test.final_state(final)) is not None:
                seen[state] += count
        return seen, reorderings


def server(toolchain: Toolchain) -> Path:
    return toolchain.build(RUNTIME | WORKERS | sources_in(__package__, "server.c"), GUEST_FLAGS)


def build(assembler: Assembler, tests: Sequence[Litmus], fenced: Collection[int] = ()) -> list[BuiltTest]:
    """Builds all in one run of the toolchain. The threads in `fenced` get a fence after each access."""
    if any(len(test.programs) > MOST_THREADS for test in tests):
        raise CannotTest(f"at most {MOST_THREADS} threads can be run.")

    def threads(number: int, test: Litmus) -> Iterator[str]:
        for thread in range(len(test.programs)):
            yield "\n".join(thread_source(assembler, test, thread, f".L{number}_{thread}", thread in fenced))

    codes = assembler.link("litmus.s", [list(threads(number, test)) for number, test in enumerate(tests)])
    return [BuiltTest(test, code.data, code.offsets[:-1]) for test, code in zip(tests, codes, strict=True)]
