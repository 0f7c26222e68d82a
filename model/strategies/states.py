"""Many start states for one program, expanded from a seed that Hypothesis drew.

Most states aim every pointer at well-aligned memory. The rest each give one access a mishap.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from random import Random
from typing import Any, NamedTuple, TypeVar

from model.bits import mask
from model.isa.rows import Isa
from model.isa.state import ALL_WRITABLE, GUARD, Page, State
from model.strategies.builder import Cell, Tie
from model.strategies.values import interesting, near_miss, upper_bits

T = TypeVar("T")
WINDOW = 256
NEAR, FAR = 32, 128
"""Most pointers fall in the first NEAR bytes, so that accesses overlap. A few lie FAR beyond."""
MISHAP_LAPS = 3
"""How often each mishap is tried on a program. Every other lap aims at the instructions in focus."""
POOL = 512


class Layout(NamedTuple):
    """What a program needs of its start states."""

    biases: dict[int, int]
    cells: list[Cell]
    focus_cells: int
    ties: list[Tie]
    aliasings: list[str]


def _askew(random: Random, size: int) -> int:
    return random.choice((1, size // 2, size - 1, random.randrange(size))) or 1


def _inside_16(random: Random, size: int) -> int:
    return random.randrange(0, max(1, 16 - size), size) + _askew(random, size)


def _across_16(random: Random, size: int) -> int:
    return random.choice((16, 32, 64)) - _askew(random, size)


def _across_page(random: Random, size: int) -> int:
    return -_askew(random, size)


def _page_before(random: Random, size: int) -> int:
    return -32 + random.randrange(0, 16, size)


def _askew_in_page_before(random: Random, size: int) -> int:
    return -32 + _askew(random, size)


class Mishap(NamedTuple):
    place: Callable[[Random, int], int]
    pages: tuple[tuple[Page, ...], ...] = (ALL_WRITABLE,)


RW, RO, NONE = Page
MISHAPS = {
    "alignment: inside 16 bytes": Mishap(_inside_16),
    "alignment: across 16 bytes": Mishap(_across_16),
    "alignment: across a page": Mishap(_across_page),
    "trap: read-only page": Mishap(_page_before, ((RO, RW, RW),)),
    "trap: unmapped page": Mishap(_page_before, ((NONE, RW, RW),)),
    "trap: misaligned on a forbidden page": Mishap(_askew_in_page_before, ((RO, RW, RW), (NONE, RW, RW))),
    "trap: half on a forbidden page": Mishap(_across_page, ((RW, RO, RW), (RW, NONE, RW), (RO, RW, RW))),
}

EQUAL, NEAR_MISS, UNRELATED = RELATIONS = ("values: equal to memory", "values: near miss", "values: boundary")


class StateMaker:
    """Cuts states in bulk from pools of values. Makers with one seed share their pools."""

    def __init__(self, isa: Isa, seed: int, favoured: Sequence[str] = ()) -> None:
        self.isa = isa
        self.coverage: Counter[str] = Counter()
        self._mishaps = [*MISHAPS, *(name for name in favoured if name in MISHAPS)]
        self._pool = partial(_pool, isa.register_size, seed, tuple(name for name in favoured if name in RELATIONS))

    def states(self, layout: Layout, seed: bytes, count: int) -> list[State]:
        isa, random = self.isa, Random(seed)

        def column(pool: list[T]) -> list[T]:
            start = random.randrange(len(pool) - count)
            return pool[start : start + count]

        places = {
            pointer: column(self._pool("places", max(c.size for c in layout.cells if c.pointer == pointer)))
            for pointer in layout.biases
        }
        pages = self._add_mishaps(layout, places, random, count)
        memories = [bytearray(background) for background in column(self._pool("memory", WINDOW))]
        for pointer, offset, size in dict.fromkeys(reversed(layout.cells)):
            for memory, place, data in zip(memories, places[pointer], column(self._pool("data", size)), strict=True):
                at = GUARD + place + offset
                memory[at : at + size] = data
        for memory, (before, after, _) in zip(memories, pages, strict=True):
            if before is NONE:
                memory[:GUARD] = bytes(GUARD)
            if after is NONE:
                memory[GUARD:] = bytes(WINDOW - GUARD)

        registers = [column(self._pool("register", isa.register_size)) for _ in isa.registers.values]
        for register, (pointer, offset, size), compares in layout.ties:
            recipes = column(self._pool("compare" if compares else "operand", size))
            start = GUARD + offset
            registers[register] = [
                int.from_bytes(memory[start + place : start + place + size], "little") & kept ^ flipped
                for memory, place, (kept, flipped, _) in zip(memories, places[pointer], recipes, strict=True)
            ]
            self.coverage[recipes[0][2]] += 1
        for pointer, bias in layout.biases.items():
            registers[pointer] = [isa.block + place - bias for place in places[pointer]]
        if isa.zero is not None:
            registers[isa.zero] = [0] * count
        if isa.flags is not None:
            registers[isa.flags] = [random.getrandbits(32) & isa.flags_mask for _ in range(count)]
        rows = zip(zip(*registers, strict=True), memories, pages, strict=True)
        return [State(row, bytes(memory), -GUARD, protection) for row, memory, protection in rows]

    def _add_mishaps(
        self, layout: Layout, places: dict[int, list[int]], random: Random, count: int
    ) -> list[tuple[Page, ...]]:
        pages = [ALL_WRITABLE] * count
        unlucky = min(MISHAP_LAPS * len(MISHAPS), count // 3) if layout.cells else 0
        for turn, state in enumerate(range(count - unlucky, count)):
            lap, which = divmod(turn, len(self._mishaps))
            cell = random.choice(
                layout.cells[: layout.focus_cells] if lap % 2 == 0 and layout.focus_cells else layout.cells
            )
            mishap = MISHAPS[self._mishaps[which]]
            places[cell.pointer][state] = mishap.place(random, cell.size) - cell.offset
            pages[state] = random.choice(mishap.pages)
            self.coverage[self._mishaps[which]] += 1
        return pages


@lru_cache(maxsize=64)
def _pool(register_size: int, seed: int, favoured: tuple[str, ...], kind: str, size: int) -> list[Any]:
    random = Random(f"{seed} {kind} {size}")
    return [_draw(random, register_size, favoured, kind, size) for _ in range(POOL)]


def _draw(random: Random, register_size: int, favoured: Sequence[str], kind: str, size: int) -> object:
    if kind == "places":
        return random.randrange(0, NEAR, size) + (FAR if random.random() < 0.1 else 0)
    if kind == "memory":
        return random.randbytes(size) if random.random() < 0.9 else random.choice((b"\0", b"\xff")) * size
    if kind == "data":
        halves = size > 1 and random.random() < 0.3
        parts = [size // 2] * 2 if halves else [size]
        return b"".join(interesting(random, part).to_bytes(part, "little") for part in parts)
    if kind == "register":
        return interesting(random, size) if random.random() < 0.4 else random.getrandbits(8 * size)
    # A recipe for a tied register: memory's value & kept ^ flipped.
    weights = (55, 30, 15) if kind == "compare" else (10, 15, 75)
    boosted = [weight + 30 * (name in favoured) for name, weight in zip(RELATIONS, weights, strict=True)]
    relation = random.choices(RELATIONS, boosted)[0]
    above = upper_bits(random, size, register_size)
    if relation == UNRELATED:
        return 0, above | interesting(random, size), relation
    return mask(size), above | near_miss(random, size) * (relation == NEAR_MISS), relation
