"""A litmus test: its threads, its variables and its question."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from model.bits import mask, signed
from model.isa.extended import for_litmus
from model.isa.hart import BeyondModel
from model.isa.program import Program
from model.isa.rows import Isa
from model.memory.armv8 import ARMV8
from model.memory.events import Cell
from model.memory.execution import Model
from model.memory.rvwmo import RVWMO_BEFORE_ZALASR

FIRST_VARIABLE = 0x2345_0000
"""The address of the first variable. It fits an `int`, and is unlike any number that a test would use."""
SPACING = 256
"""Between variables, and so the size of the largest array."""


class Dialect(NamedTuple):
    header: str
    arch: str
    model: Model
    register_prefix: str

    @property
    def isa(self) -> Isa:
        return for_litmus(self.arch)


RISCV = Dialect("RISCV", "riscv64", RVWMO_BEFORE_ZALASR, "x")
AARCH64 = Dialect("AArch64", "aarch64", ARMV8, "X")
AARCH32 = Dialect("AArch32", "arm", ARMV8, "R")
DIALECTS = {dialect.header.lower(): dialect for dialect in (RISCV, AARCH64, AARCH32)}


class Type(NamedTuple):
    size: int = 4
    is_signed: bool = True
    length: int = 0
    """Of an array."""

    @property
    def element(self) -> "Type":
        return self._replace(length=0)

    def cut(self, value: int) -> int:
        """A whole array is one unsigned number."""
        if self.length:
            return value & mask(self.size * self.length)
        return signed(value, self.size) if self.is_signed else value & mask(self.size)


class Place(NamedTuple):
    """A register of a thread, or a variable."""

    variable: str = ""
    thread: int = 0
    number: int = -1
    """The register, or the element of an array."""


State = tuple[tuple[Place, int], ...]


class Claim(NamedTuple):
    """A proposition about a final state: `=` of a place and a value, or a connective of its parts."""

    operator: str
    parts: tuple["Claim", ...] = ()
    place: Place = Place()
    value: int = 0

    def holds(self, state: Mapping[Place, int]) -> bool:
        results = (part.holds(state) for part in self.parts)
        match self.operator:
            case "=":
                return state[self.place] == self.value
            case "not":
                return not next(results)
            case "=>":
                return not next(results) or next(results)
        return all(results) if self.operator == AND else any(results)

    @property
    def places(self) -> set[Place]:
        return {self.place} if self.operator == "=" else set().union(*(part.places for part in self.parts))


AND, OR = "/\\", "\\/"
TRUE, FALSE = Claim(AND), Claim(OR)


@dataclass(frozen=True)
class Litmus:
    name: str
    dialect: Dialect
    programs: tuple[Program, ...]
    variables: tuple[str, ...]
    types: Mapping[Place, Type]
    start: Mapping[Place, int]
    quantifier: str
    """exists, ~exists or forall."""
    claim: Claim
    filter: Claim = TRUE
    listed: frozenset[Place] = frozenset()
    """Those that are shown although the claim does not name them."""

    @property
    def shown(self) -> list[Place]:
        """In herd7's order: registers, variables, elements of arrays."""
        places = self.claim.places | self.listed
        return sorted(places, key=lambda place: (bool(place.variable) and place.number >= 0, place))

    def type_of(self, place: Place) -> Type:
        return type_in(self.types, place)

    def cell_of(self, place: Place) -> Cell:
        size, _, length = self.type_of(place)
        address = address_of(self.variables.index(place.variable))
        return Cell(address + max(place.number, 0) * size, size * max(length, 1))

    def variable_at(self, address: int) -> str | None:
        """Its name, with an offset if there is one."""
        number, offset = divmod(address - FIRST_VARIABLE, SPACING)
        if not 0 <= number < len(self.variables):
            return None
        return self.variables[number] + f"+{offset}" * bool(offset)

    def registers(self, thread: int) -> tuple[int, ...]:
        isa = self.dialect.isa
        values = (self.start.get(Place("", thread, register), 0) for register in isa.registers.values)
        return tuple(0 if n == isa.zero else value & isa.register_mask for n, value in enumerate(values))

    def memory(self) -> bytes:
        """All variables at the start, from FIRST_VARIABLE on."""
        memory = bytearray(SPACING * len(self.variables))
        for place, value in self.start.items():
            if place.variable:
                address, size = self.cell_of(place)
                at = address - FIRST_VARIABLE
                memory[at : at + size] = (value & mask(size)).to_bytes(size, "little")
        return bytes(memory)


def type_in(types: Mapping[Place, Type], place: Place) -> Type:
    """What is not declared is an `int`, even a register."""
    if place.variable and place.number >= 0:
        return types.get(Place(place.variable), Type()).element
    return types.get(place, Type())


def address_of(variable: int) -> int:
    return FIRST_VARIABLE + SPACING * variable


def value_in(memory: bytes | bytearray, cell: Cell) -> int:
    at = cell.address - FIRST_VARIABLE
    if not 0 <= at <= len(memory) - cell.size:
        raise BeyondModel(f"it accesses address {cell.address:#x}, where there is no variable")
    return int.from_bytes(memory[at : at + cell.size], "little")
