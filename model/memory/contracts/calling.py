"""Runs a compiled function, and the helpers that it calls, down every path."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cache
from itertools import islice, product
from typing import NamedTuple

from model.bits import mask
from model.calls.rows import Order, Row
from model.isa.extended import for_compiled_code
from model.isa.hart import BeyondModel
from model.isa.program import Instruction
from model.memory.events import Action, Cell, Path
from model.memory.recorder import Thread, paths

PRIVATE = range(0x7000_0000, 0x7001_0000)
"""The current task lies at its start, then the expected value, and the stack at its end."""
EXPECTED, STACK = PRIVATE.start + 0x4000, PRIVATE.stop - 0x100
OBJECT = 0x6000_0000
RETURN = 0x7800_0000
MOST_VISITS = 2
"""Every loop is retried once, for a retry may run other code than the first try."""
MOST_PATHS = 2_000
START_UP_STEPS = 20_000


class Convention(NamedTuple):
    arguments: range
    stack: int
    link: int
    task: int | None = None
    aligns_pairs: bool = True


RISCV = Convention(range(10, 18), stack=2, link=1, task=4, aligns_pairs=False)
CONVENTIONS = {
    "riscv64": RISCV,
    "riscv32": RISCV,
    "aarch64": Convention(range(8), stack=32, link=30),
    "arm": Convention(range(4), stack=13, link=14),
}


@dataclass
class Code:
    """A linked program."""

    arch: str
    fetch: Callable[[int], tuple[Instruction, int]]
    read: Callable[[Cell], int]
    """Its data. Both raise BeyondModel."""
    written: dict[int, int] = field(default_factory=dict)
    """The bytes that its start-up code has changed."""

    def start_up(self, entry: int) -> None:
        """Runs the code that chooses among a library's implementations."""
        path = next(paths(replace(self.call(entry, [], {}), most_steps=START_UP_STEPS), _Surroundings(self, {}, ())))
        if path.stuck or path.cut:
            raise BeyondModel(f"its start-up code cannot be followed: {path.stuck or 'it runs too long'}")
        for event in path.events:
            if event.action is Action.WRITE and event.cell.address not in PRIVATE:
                self.written |= _bytes(event.cell, event.value)

    def call(self, entry: int, arguments: list[tuple[int, int]], data: dict[int, int]) -> Thread:
        """`arguments` are (value, size). Those that go on the stack are added to `data`."""
        isa, convention = for_compiled_code(self.arch), CONVENTIONS[self.arch]
        word, words = isa.register_size, list[int]()
        for value, size in arguments:
            words += [0] * (size > word and convention.aligns_pairs and len(words) % 2)
            words += [value >> 8 * at & mask(word) for at in range(0, size, word)]
        registers = dict(zip(convention.arguments, words, strict=False))
        for place, value in enumerate(words[len(registers) :]):
            data |= _bytes(Cell(STACK + place * word, word), value)
        registers |= {convention.stack: STACK, convention.link: RETURN}
        registers |= {} if convention.task is None else {convention.task: PRIVATE.start}
        start = tuple(registers.get(register, 0) for register in isa.registers.values)
        return Thread(isa, self.fetch, entry, RETURN, start, MOST_VISITS)


@dataclass
class _Surroundings:
    code: Code
    data: Mapping[int, int]
    values: tuple[int, ...]
    """What other threads may write to the object. It starts as the first."""

    def cells(self, whole: Cell) -> tuple[Cell]:
        return (whole,)

    def is_shared(self, cell: Cell) -> bool:
        return OBJECT <= cell.address < OBJECT + 16

    def initial(self, cell: Cell) -> int:
        if self.is_shared(cell):
            return cell.part_of(Cell(OBJECT, 16), self.values[0])
        changes = self.data if cell.address in PRIVATE else self.code.written
        value = 0 if cell.address in PRIVATE else self.code.read(cell)
        if cell.address in changes:
            value = int.from_bytes((changes.get(cell.address + at, 0) for at in range(cell.size)), "little")
        return value

    def foreign(self, cell: Cell) -> list[int]:
        return [cell.part_of(Cell(OBJECT, 16), value) for value in self.values] if self.is_shared(cell) else []


def paths_of(code: Code, entry: int, row: Row) -> list[Path]:
    """Those of `plain_function(row)` that return. Raises BeyondModel if any cannot be followed."""
    operands, values = inputs(row)
    word, size = for_compiled_code(code.arch).register_size, row.operand_type.size
    arguments, data = [(OBJECT, word), *((operand, size) for operand in operands)], {}
    if row.writes_back:
        arguments[1], data = (EXPECTED, word), _bytes(Cell(EXPECTED, size), operands[0])
    found = list(islice(paths(code.call(entry, arguments, data), _Surroundings(code, data, values)), MOST_PATHS + 1))
    if reason := next((path.stuck for path in found if path.stuck), None):
        raise BeyondModel(reason)
    if len(found) > MOST_PATHS:
        raise BeyondModel(f"it has more than {MOST_PATHS:,} paths")
    return sorted((path for path in found if not path.cut), key=lambda path: len(path.events))


@cache
def inputs(row: Row) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """Operands, then a value of the object that the call changes and one that takes it another way."""
    operands = (1, 2)[: row.arity]
    olds = [row.type.convert(value) for value in (0, 1, 2, 3, -1)]
    effects = {old: row.effects(old, operands, spurious=False) for old in olds}
    stored = {old: found[0].stored for old, found in effects.items() if found}
    changed = [old for old, new in stored.items() if new not in (None, old)]
    waited_on = [old for old in olds if old not in stored and row.bitmap and row.order is Order.ACQUIRE]
    failed = [old for old, new in stored.items() if new is None]
    kept = [old for old, new in stored.items() if new == old]
    pairs = product(changed or stored, waited_on + failed + kept + list(stored))
    values = next(pair for pair in pairs if pair[0] != pair[1])
    return operands, tuple(value & mask(row.type.size) for value in values)


def _bytes(cell: Cell, value: int) -> dict[int, int]:
    return dict(enumerate((value & mask(cell.size)).to_bytes(cell.size, "little"), cell.address))
