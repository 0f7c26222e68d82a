"""One hardware thread, as the instruction rows see it.

Rows touch registers and memory only through these methods. Where the architecture leaves a choice the
hart follows a script, so that `outcomes.py` can walk through every permitted execution.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING, NamedTuple, NoReturn

from model.bits import Combine, mask
from model.isa import freedoms
from model.isa.freedoms import Freedom
from model.isa.state import PAGE, PAGE_OFFSETS, Outcome, Page, State

if TYPE_CHECKING:
    from model.isa.rows import Isa


class Order(NamedTuple):
    acquire: bool = False
    release: bool = False
    rcpc: bool = False
    """The weaker kind of acquire, which an earlier release may pass."""

    def __str__(self) -> str:
        words = []
        if self.acquire:
            words.append("acquire-pc" if self.rcpc else "acquire")
        if self.release:
            words.append("release")
        return "-".join(words) or "relaxed"


RELAXED = Order()
ACQUIRE = Order(acquire=True)
RELEASE = Order(release=True)
ACQUIRE_RELEASE = Order(acquire=True, release=True)
ACQUIRE_PC = Order(acquire=True, rcpc=True)


@dataclass(frozen=True, slots=True)
class Access:
    """How one variant touches memory."""

    size: int
    order: Order
    misaligned: Callable[[Hart, int, Access], None]
    """The architecture's rule for a misaligned address: it traps, or returns to let the access run."""
    atomic: bool = True
    """False for plain loads and stores."""
    pair: bool = False
    """AArch64 does not count a pair of words as matching one doubleword."""


class Reservation(NamedTuple):
    address: int
    size: int
    pair: bool = False


class Trapped(Exception):
    """Arguments: the signal and the fault address."""


class Stalled(Exception):
    """The hart waits for something that never comes."""


class Unconstrained(Exception):
    """The architecture permits anything from here on. Argument: why."""


class BeyondModel(Exception):
    """The model cannot tell what happens. Argument: why."""


class Hart:
    def __init__(
        self,
        isa: Isa,
        start: State,
        traits: frozenset[str] = frozenset(),
        script: tuple[int, ...] = (),
        witness: Outcome | None = None,
    ) -> None:
        self.isa = isa
        self.traits = traits
        """What the CPU declares about itself, such as `lse2`, and the system's settings."""
        self.witness = witness
        """The outcome on trial. It only ever fills in values that the architecture calls UNKNOWN."""
        self.registers = list(start.registers)
        self.memory = bytearray(start.memory)
        self.origin = isa.block + start.window
        self.pages = start.pages
        self.reservation: Reservation | None = None
        self.reservation_ended_by = ""
        self.pc = 0
        self.following = 0
        """In compiled code, where `pc` is an address: the address of the next instruction."""
        self.jump_to: int | None = None
        self.operations = 0
        self.stores = 0
        """Those that wrote to memory, even in part."""
        self.script = script
        self.choices: list[tuple[int, Freedom, int]] = []
        """(instruction, freedom, option)."""
        self.notes: list[tuple[int, str]] = []
        """(instruction, circumstance), which tell findings apart."""
        self._zero, self._register_mask = isa.zero, isa.register_mask
        self._free_from, self._free_to = _writable_part(start.window, len(start.memory), start.pages)

    # Registers and control

    def get(self, register: int) -> int:
        return self.registers[register]

    def set(self, register: int, value: int) -> None:
        if register != self._zero:
            self.registers[register] = value & self._register_mask

    def set_unknown(self, register: int) -> None:
        if self.witness and self.witness.registers:
            self.set(register, self.witness.registers[register])

    def branch(self, taken: bool, target: int) -> None:
        if taken:
            self.jump_to = target

    def trap(self, signal: str, address: int | None = None) -> NoReturn:
        raise Trapped(signal, address)

    def choose(self, freedom: Freedom) -> str:
        if freedom.traits and (option_taken := self._setting(freedom)):
            return option_taken
        made = len(self.choices)
        option = self.script[made] % len(freedom.options) if made < len(self.script) else 0
        self.choices.append((self.pc, freedom, option))
        return freedom.options[option]

    def _setting(self, freedom: Freedom) -> str | None:
        """The option that the system is known to have, or else the one that this execution has assumed."""
        for trait, option in zip(freedom.traits, freedom.options, strict=True):
            if trait in self.traits:
                self.note(trait)
                return option
        return next((freedom.options[option] for _, other, option in self.choices if other is freedom), None)

    @property
    def taken(self) -> tuple[int, ...]:
        """The script that repeats this execution."""
        return tuple(option for _, _, option in self.choices)

    def note(self, circumstance: str) -> None:
        self.notes.append((self.pc, circumstance))

    # Memory

    def load(self, address: int, access: Access) -> int:
        at = self.check(address, access, writes=False)
        self.operations += access.atomic
        return int.from_bytes(self.memory[at : at + access.size], "little")

    def store(self, address: int, access: Access, value: int) -> None:
        size = access.size
        data = (value & mask(size)).to_bytes(size, "little")
        at = self.check(address, access, writes=True, data=data)
        self.operations += access.atomic
        self.stores += 1
        self.memory[at : at + size] = data

    def store_unknown(self, address: int, size: int) -> None:
        """Give UNKNOWN values to those of the bytes that may be written."""
        if self.witness and self.witness.memory:
            forbidden = self.forbidden_bytes(address, size, writes=True)
            for byte in range(address, address + size):
                at = byte - self.origin
                if byte not in forbidden and 0 <= at < len(self.memory):
                    self.memory[at] = self.witness.memory[at]

    def update(self, address: int, access: Access, combine: Combine, operand: int) -> int:
        """An atomic read-modify-write. Returns the old value."""
        size, memory = access.size, self.memory
        at = self.check(address, access, writes=True)
        self.operations += 1
        ones = (1 << 8 * size) - 1
        old = int.from_bytes(memory[at : at + size], "little")
        memory[at : at + size] = (combine(old, operand & ones, size) & ones).to_bytes(size, "little")
        return old

    def compare_and_swap(self, address: int, access: Access, expected: int, new: int) -> int:
        """Needs write permission even if the compare misses. Returns the old value."""
        expected &= mask(access.size)
        old = self.update(address, access, lambda old, new, _: new if old == expected else old, new)
        self.note("compare hits" if old == expected else "compare misses")
        return old

    def load_reserved(self, address: int, access: Access) -> int:
        value = self.load(address, access)
        self.reservation = Reservation(address, access.size, access.pair)
        return value

    def store_conditional(self, address: int, access: Access, value: int) -> int:
        """Returns the status, 0 for success. The rule differs between architectures."""
        if self.reservation is None:
            self.note("no reservation")
            if self.reservation_ended_by:
                self.note(f"after {self.reservation_ended_by}")
        elif self.reservation.address != address:
            self.note("reserved at another address")
        elif not self.is_reserved(address, access):
            self.note("reserved with another size")
        else:
            self.note("reserved")
        status = self.isa.store_conditional(self, address, access, value)
        self.operations += status != 0
        return status

    def is_reserved(self, address: int, access: Access) -> bool:
        """Whether the reservation is for exactly this access."""
        return self.reservation == (address, access.size, access.pair)

    def end_reservation(self, by: str) -> None:
        if self.reservation:
            self.reservation, self.reservation_ended_by = None, by

    def fence(self, kind: str) -> None:
        """A fence changes nothing that one thread can see. `kind` is its text: "fence r,rw", "dmb ish"."""

    # Alignment and permissions

    def check(self, address: int, access: Access, writes: bool, data: bytes = b"") -> int:
        """Trap if the access may not go ahead, else return its place in the window.

        `data` is that of a store, which need not be one piece if it is misaligned.
        """
        at = address - self.origin
        if address % access.size:
            self.note("misaligned")
            access.misaligned(self, address, access)
        elif self._free_from <= at <= self._free_to - access.size:
            return at
        if forbidden := self.forbidden_bytes(address, access.size, writes):
            self.page_fault(address, access, forbidden, data)
        if not 0 <= at <= len(self.memory) - access.size:
            raise BeyondModel(f"it touches {address:#x}, which lies outside the memory block")
        return at

    def forbidden_bytes(self, address: int, size: int, writes: bool) -> list[int]:
        if self._free_from <= address - self.origin <= self._free_to - size:
            return []
        bad = (Page.UNMAPPED, Page.READ_ONLY) if writes else (Page.UNMAPPED,)
        end = address + size
        split = min(end, address - address % PAGE + PAGE)
        parts = (range(address, split), range(split, end))
        return [byte for part in parts if part and self.page_at(part[0]) in bad for byte in part]

    def is_protected(self, address: int) -> bool:
        return abs(address - self.isa.block) < 2 * PAGE and self.page_at(address) is not Page.READ_WRITE

    def page_at(self, address: int) -> Page:
        index = (address - self.isa.block - PAGE_OFFSETS[0]) // PAGE
        if 0 <= index < len(self.pages):
            return self.pages[index]
        if index in (-1, len(self.pages)) or 0 <= address < PAGE:
            return Page.UNMAPPED
        raise BeyondModel(f"it touches {address:#x}, where the model does not know what is mapped. Use `mem`")

    def page_fault(self, address: int, access: Access, forbidden: list[int], data: bytes = b"") -> NoReturn:
        self.note(f"{self.page_at(forbidden[0])} page")
        reported = forbidden[0]
        if address % access.size or access.size > self.isa.register_size:
            seen = self.witness and self.witness.trap and self.witness.trap.address
            if seen in forbidden[1:] and self.choose(freedoms.FAULTING_BYTE) == "is a later one":
                reported = seen
        if data and len(forbidden) < access.size:
            allowed = {byte - self.origin: value for byte, value in enumerate(data, address) if byte not in forbidden}
            self._store_part(allowed)
        self.trap("SIGSEGV", reported)

    def _store_part(self, allowed: dict[int, int]) -> None:
        """`allowed` has the bytes of a trapping store that lie on a writable page, by their place in the window."""
        option = self.choose(freedoms.PARTIAL_STORE)
        if option == "stores nothing":
            return
        self.stores += 1
        seen = self.witness.memory if self.witness else b""
        for at, value in allowed.items():
            if option == "stores the other part" or (seen and seen[at] == value):
                self.memory[at] = value


@cache
def _writable_part(window: int, size: int, pages: tuple[Page, ...]) -> tuple[int, int]:
    """A range of the window in which an aligned access needs no closer look."""
    before, own, after = (page is Page.READ_WRITE for page in pages)
    return (0 if before else max(0, -window), size if after else min(size, PAGE - window)) if own else (0, 0)
