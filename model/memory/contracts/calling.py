"""Runs a compiled function, and the helpers that it calls, down every path."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache
from itertools import islice, product
from typing import NamedTuple

from model.bits import mask
from model.calls.rows import CallOrder, CallRow
from model.isa import ISAS
from model.isa.hart import BeyondModel
from model.isa.program import Instruction
from model.memory.events import Action, Location, Path
from model.memory.recorder import MemoryView, Thread, paths

PRIVATE = range(0x7000_0000, 0x7001_0000)
"""The current task lies at its start, then the expected value, and the stack at its end."""
EXPECTED, STACK = PRIVATE.start + 0x4000, PRIVATE.stop - 0x100
OBJECT = 0x6000_0000
SHARED = range(OBJECT, OBJECT + 16)
RETURN = 0x7800_0000
MOST_VISITS = 2
"""Every loop is retried once, for a retry may run other code than the first try."""
MOST_PATHS = 2_000
START_UP_STEPS = 20_000


class Convention(NamedTuple):
    """The registers of a calling convention. Linux keeps the current task in `task`."""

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
class Image:
    """A linked program. `fetch` gives its instructions and `read` its data, or they raise BeyondModel."""

    arch: str
    fetch: Callable[[int], tuple[Instruction, int]]
    read: Callable[[Location], int]
    written: dict[int, int] = field(default_factory=dict)
    """The bytes that its start-up code has changed."""

    def start_up(self, entry: int) -> None:
        """Runs the code that chooses among a library's implementations."""
        thread = replace(self._thread(entry, [], {}), most_steps=START_UP_STEPS)
        path = next(paths(thread, self._view({})))
        if path.stuck or path.cut:
            raise BeyondModel(f"its start-up code cannot be followed: {path.stuck or 'it runs too long'}")
        for event in path.events:
            if event.action is Action.WRITE and event.location.address not in PRIVATE:
                self.written |= event.location.bytes_of(event.value)

    def paths(self, entry: int, row: CallRow) -> list[Path]:
        """The paths of `plain_function(row)` that return, shortest first. Raises BeyondModel."""
        operands, values = inputs(row)
        word, size = ISAS[self.arch].register_size, row.operand_type.size
        arguments = [(OBJECT, word), *((operand, size) for operand in operands)]
        whole = Location(OBJECT, len(SHARED))
        data = whole.bytes_of(values[0])
        if row.writes_back:
            arguments[1] = (EXPECTED, word)
            data |= Location(EXPECTED, size).bytes_of(operands[0])
        thread = self._thread(entry, arguments, data)
        view = replace(self._view(data), foreign_writes=[(whole, value) for value in values])
        found = list(islice(paths(thread, view), MOST_PATHS + 1))
        if reason := next((path.stuck for path in found if path.stuck), None):
            raise BeyondModel(reason)
        if len(found) > MOST_PATHS:
            raise BeyondModel(f"it has more than {MOST_PATHS:,} paths")
        return sorted((path for path in found if not path.cut), key=lambda path: len(path.events))

    def _thread(self, entry: int, arguments: list[tuple[int, int]], data: dict[int, int]) -> Thread:
        """Each argument is a value and its size. Those that go on the stack are added to `data`."""
        isa, convention = ISAS[self.arch], CONVENTIONS[self.arch]
        word, words = isa.register_size, list[int]()
        for value, size in arguments:
            if size > word and convention.aligns_pairs and len(words) % 2:
                words.append(0)
            words += [value >> 8 * at & mask(word) for at in range(0, size, word)]
        registers = dict(zip(convention.arguments, words, strict=False))
        for place, value in enumerate(words[len(registers) :]):
            data |= Location(STACK + place * word, word).bytes_of(value)
        registers |= {convention.stack: STACK, convention.link: RETURN}
        if convention.task is not None:
            registers[convention.task] = PRIVATE.start
        start = tuple(registers.get(register, 0) for register in isa.registers.values)
        return Thread(isa, self.fetch, entry, RETURN, start, MOST_VISITS)

    def _view(self, data: dict[int, int]) -> MemoryView:
        """`data` holds the bytes of the object and of the caller's own memory that are not 0."""

        @cache
        def initial(location: Location) -> int:
            if location.address in PRIVATE or location.address in SHARED:
                return location.value_in(data)
            return location.value_in(self.written, self.read(location))

        return MemoryView(initial, SHARED)


@cache
def inputs(row: CallRow) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """The operands, and two values of the object: one that the call changes, and one that takes another path."""
    operands = (1, 2)[: row.arity]
    olds = [row.type.convert(value) for value in (0, 1, 2, 3, -1)]
    effects = {old: row.effects(old, operands, spurious=False) for old in olds}
    stored = {old: found[0].stored for old, found in effects.items() if found}
    changed = [old for old, new in stored.items() if new not in (None, old)]
    waited_on = [old for old in olds if old not in stored and row.bitmap and row.order is CallOrder.ACQUIRE]
    failed = [old for old, new in stored.items() if new is None]
    kept = [old for old, new in stored.items() if new == old]
    pairs = product(changed or stored, waited_on + failed + kept + list(stored))
    values = next(pair for pair in pairs if pair[0] != pair[1])
    return operands, tuple(value & mask(row.type.size) for value in values)
