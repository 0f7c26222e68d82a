"""Runs the instruction rows on a hart that records events and dependencies instead of keeping memory."""

from collections.abc import Callable, Container, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NoReturn

from model import bits
from model.isa import freedoms
from model.isa.freedoms import Freedom
from model.isa.hart import Access, BeyondModel, Hart, Reservation, Unconstrained
from model.isa.operands import Role
from model.isa.program import Instruction
from model.isa.rows import Isa, Kind
from model.isa.state import State
from model.memory.events import NOTHING, Action, Event, Location, MemoryOp, Path, Sources

MISSED_COMPARE = Freedom(
    "a compare-and-swap that misses",
    ("writes nothing", "writes the old value back"),
    f"{freedoms.RISCV}, Zacas; aarch64.cat's semantics of CAS",
)
RESULT_OF_HIT = Freedom(
    "the result of a compare-and-swap that hits",
    ("comes from memory", "comes from the compared register"),
    "aarch64.cat's semantics of CAS",
)


@dataclass
class MemoryView:
    """Memory, as far as one thread can tell."""

    initial: Callable[[Location], int]
    """A location's value at the start. It raises BeyondModel if there is no such memory."""
    shared: Container[int] = ()
    """The addresses that other threads can reach."""
    foreign_writes: Sequence[tuple[Location, int]] = ()
    boundaries: set[int] | None = None
    """Where the accesses of all threads start and end. Without it, no access is split."""

    def split(self, whole: Location) -> list[Location]:
        if self.boundaries is None:
            return [whole]
        self.initial(whole)
        self.boundaries |= {whole.address, whole.address + whole.size}
        inside = (at for at in range(whole.address, whole.address + whole.size + 1) if at in self.boundaries)
        return [Location(low, high - low) for low, high in pairwise(inside)]

    def foreign_values(self, location: Location) -> list[int]:
        return [location.part_of(whole, value) for whole, value in self.foreign_writes if location.lies_in(whole)]


@dataclass(frozen=True)
class Thread:
    """The code that a thread runs, and the registers that it starts with."""

    isa: Isa
    fetch: Callable[[int], tuple[Instruction, int]]
    """From a pc to its instruction and the pc after it. May raise BeyondModel."""
    start: int
    end: int
    registers: tuple[int, ...]
    most_visits: int
    """A path that comes to one instruction more often than this is cut."""
    most_steps: int = 1000


def paths(thread: Thread, view: MemoryView) -> Iterator[Path]:
    """A path for each choice of what the reads return and of how the architecture uses its freedoms."""
    scripts: list[tuple[int, ...]] = [()]
    while scripts:
        hart = Recorder(thread, view, scripts.pop())
        yield hart.run()
        for depth in range(len(hart.script), len(hart.forks)):
            taken = hart.script + (0,) * (depth - len(hart.script))
            scripts += [(*taken, other) for other in range(1, hart.forks[depth])]


class Recorder(Hart):
    """Runs one path. Its script gives the first choices; at each later one it takes option 0."""

    instruction: Instruction

    def __init__(self, thread: Thread, view: MemoryView, script: tuple[int, ...]) -> None:
        super().__init__(thread.isa, State(thread.registers, b""), script=script)
        self.thread, self.view = thread, view
        self.forks: list[int] = []
        """The number of options at each choice."""
        self.events: list[Event] = []
        self.step = 0
        self.sources = [NOTHING] * len(self.registers)
        self.control = NOTHING
        self.inputs: dict[int, Sources] = {}
        """The registers that the instruction has read."""
        self.loaded = NOTHING
        """What the result of the instruction's last access depends on."""
        self.shared_reads = 0
        self.own_bytes: dict[int, int] = {}
        self.own_sources: dict[int, Sources] = {}
        self.reserving: dict[Location, int] = {}

    def run(self) -> Path:
        visits: dict[int, set[object]] = {}
        cut, stuck = False, ""
        self.pc = self.thread.start
        try:
            while self.pc != self.thread.end:
                # A loop with a fixed count learns nothing as it goes round, and is not cut.
                visits.setdefault(self.pc, set()).add((self.control.every & self.shared_reads, len(self.forks)))
                if cut := len(visits[self.pc]) > self.thread.most_visits or self.step > self.thread.most_steps:
                    break
                self.instruction, self.following = self.thread.fetch(self.pc)
                self.inputs, self.jump_to = {}, None
                self.instruction.execute(self, *self.instruction.values)
                if self.instruction.variant.kind is Kind.BRANCH or self.jump_to is not None:  # A load may jump too.
                    self.control |= self.read_as()
                self.step += 1
                self.pc = self.following if self.jump_to is None else self.jump_to
        except (BeyondModel, Unconstrained) as reason:
            stuck = str(reason)
        return Path(tuple(self.events), tuple(self.registers), self.control, tuple(visits), cut, stuck)

    # Choices

    def fork(self, options: int) -> int:
        if options == 1:
            return 0
        self.forks.append(options)
        return self.script[len(self.forks) - 1] if len(self.forks) <= len(self.script) else 0

    def choose(self, freedom: Freedom) -> str:
        return freedom.options[self.fork(len(freedom.options))]

    def trap(self, signal: str, address: int | None = None) -> NoReturn:
        raise BeyondModel(f"`{self.instruction.variant.mnemonic}` raises {signal}")

    # Dependencies through registers

    def get(self, register: int) -> int:
        sources = self.sources[register]
        if sources.every:
            picks = register == self.isa.flags and self.instruction.variant.kind is not Kind.BRANCH
            self.inputs[register] = sources.as_pick if picks else sources
        return self.registers[register]

    def set(self, register: int, value: int) -> None:
        super().set(register, value)
        if register == self.isa.zero:
            return
        if not self.instruction.variant.access:
            if register == self.isa.flags and self.isa.arch == "arm":
                self.inputs.pop(register, None)  # It was read only to keep the other bits of the APSR.
            self.sources[register] = self.read_as()
        elif self.instruction.variant.writes_back and register == self.instruction.value(Role.BASE):
            self.sources[register] = self.read_as(Role.BASE)
        else:
            self.sources[register] = self.loaded

    def read_as(self, *roles: Role) -> Sources:
        """What the registers depend on that were read in these roles, or in any."""
        found = NOTHING
        for register, sources in self.inputs.items():
            if not roles or register in self.instruction.registers(*roles):
                found |= sources
        return found

    # Memory

    def fence(self, kind: str) -> None:
        self.events.append(Event(Action.FENCE, MemoryOp.FENCE, self.step, self.pc, self.control, kind))

    def load(self, address: int, access: Access) -> int:
        return self.read(self.template(address, access, MemoryOp.LOAD))[0]

    def store(self, address: int, access: Access, value: int) -> None:
        self.write(self.template(address, access, MemoryOp.STORE), value, {})
        # Each half of a pair depends on its own register.
        self.inputs = {r: s for r, s in self.inputs.items() if r in self.instruction.registers(Role.BASE)}

    def update(self, address: int, access: Access, combine: bits.Combine, operand: int) -> int:
        swaps = combine is bits.swap
        event = self.template(address, access, MemoryOp.SWAP if swaps else MemoryOp.UPDATE)
        old, reads = self.read(event)
        new = combine(old, operand & bits.mask(access.size), access.size)
        self.write(event, new, reads, NOTHING if swaps else self.loaded)
        return old

    def compare_and_swap(self, address: int, access: Access, expected: int, new: int) -> int:
        compared = self.read_as(Role.EXCHANGED)
        event = self.template(address, access, MemoryOp.HIT)
        event = event._replace(data=self.read_as(Role.SOURCE) | compared.as_pick)
        old, reads = self.read(event)
        if old == expected & bits.mask(access.size):
            self.write(event, new, reads, self.loaded.as_pick)
            if self.choose(RESULT_OF_HIT) == "comes from the compared register":
                self.loaded = compared | self.loaded.as_pick
            return old
        for place in reads.values():
            self.events[place] = self.events[place]._replace(op=MemoryOp.MISS)
        if self.choose(MISSED_COMPARE) == "writes the old value back":
            self.write(event._replace(op=MemoryOp.MISS, data=compared.as_pick), old, reads, self.loaded)
        return old

    def load_reserved(self, address: int, access: Access) -> int:
        value, self.reserving = self.read(self.template(address, access, MemoryOp.LOAD_RESERVED))
        self.reservation = Reservation(address, access.size, access.pair)
        return value

    def store_conditional(self, address: int, access: Access, value: int) -> int:
        """As in herd7, one that does not match its reservation fails."""
        paired = self.is_reserved(address, access)
        self.reservation, self.loaded = None, NOTHING
        if not paired or self.choose(freedoms.PAIRED_SC) == "fails":
            return 1
        status = 1 << len(self.events)
        self.write(self.template(address, access, MemoryOp.STORE_CONDITIONAL), value, self.reserving)
        self.loaded = Sources(status, status)
        return 0

    def template(self, address: int, access: Access, op: MemoryOp) -> Event:
        """What the events of an access have in common."""
        if address % access.size:
            raise BeyondModel(f"`{self.instruction.variant.mnemonic}` makes a misaligned access")
        results = (Role.RESULT, Role.EXCHANGED)
        return Event(
            Action.READ,
            op,
            self.step,
            self.pc,
            self.control,
            whole=Location(address, access.size),
            order=access.order,
            no_return=op.is_amo and self.instruction.registers(*results) <= {self.isa.zero},
            address=self.read_as(Role.BASE),
            data=self.read_as(Role.SOURCE, Role.EXCHANGED),
        )

    def read(self, template: Event) -> tuple[int, dict[Location, int]]:
        """Records a read. Returns the value, and the place in the path of each location's event."""
        result, places = 0, {}
        self.loaded = template.address
        for location in self.view.split(template.whole):
            own = location.value_in(self.own_bytes, self.view.initial(location))
            values = list(dict.fromkeys([own, *self.view.foreign_values(location)]))
            value = values[self.fork(len(values))]
            forwarded = self.own_sources.get(location.address, NOTHING)
            places[location] = place = len(self.events)
            self.events.append(template._replace(location=location, value=value, forwarded=forwarded))
            if location.address in self.view.shared:
                self.shared_reads |= 1 << place
            self.loaded |= forwarded | Sources(1 << place, 1 << place)
            result |= value << 8 * (location.address - template.whole.address)
        return result, places

    def write(self, template: Event, value: int, reads: dict[Location, int], old: Sources = NOTHING) -> None:
        """Records a write. `old` is what the value takes from the instruction's own read."""
        for location in self.view.split(template.whole):
            part = location.part_of(template.whole, value)
            paired = reads.get(location)
            self.events.append(template._replace(action=Action.WRITE, location=location, value=part, paired=paired))
            self.own_bytes |= location.bytes_of(part)
            self.own_sources[location.address] = template.address | template.data | old
