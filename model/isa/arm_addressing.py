"""What the loads and stores of AArch64 and of 32-bit Arm share: their addressing modes, and the moving of registers."""

from collections.abc import Callable
from enum import Enum

from model.bits import mask, signed
from model.isa.hart import Access, BeyondModel, Hart, Trapped
from model.isa.operands import Domain, Operand, Role

Move = Callable[..., None]
"""Takes a Hart, an address and the data registers, and loads or stores them."""


class Addressing(Enum):
    BASE = "[{n}<, #0>]"
    OFFSET = "[{n}<, #{offset}>]"
    PRE_INDEXED = "[{n}, #{offset}]!"
    POST_INDEXED = "[{n}], #{step}"

    @property
    def writes_back(self) -> bool:
        return self in (Addressing.PRE_INDEXED, Addressing.POST_INDEXED)

    def meaning(self, move: Move, base_address: Callable[[Hart, int], int]) -> Callable[..., None]:
        """Of an instruction whose operands are its data registers, its base register and the mode's immediate."""
        has_immediate, adds_first = self is not Addressing.BASE, self is not Addressing.POST_INDEXED
        writes_back = self.writes_back

        def execute(hart: Hart, *values: int) -> None:
            *registers, n, immediate = values if has_immediate else (*values, 0)
            base = base_address(hart, n)
            address = base + immediate if adds_first else base
            move(hart, address & hart.isa.register_mask, *registers)
            if writes_back:
                hart.set(n, base + immediate)

        return execute


def immediates(domain: Domain, bits: str = "") -> tuple[Operand, Operand]:
    """`offset` is added to the base before the access, and `step` after it."""
    return Operand("offset", Role.OFFSET, domain, bits), Operand("step", Role.OPTION, domain, bits)


def loading(access: Access, extends_to: int | None = None) -> Move:
    """`extends_to` is the size that the sign is extended to, if it is."""
    ones = mask(extends_to or access.size)
    return lambda hart, address, t: hart.set(t, signed(hart.load(address, access), access.size) & ones)


def storing(access: Access) -> Move:
    return lambda hart, address, t: hart.store(address, access, hart.get(t))


def one_by_one(move: Move, size: int) -> Move:
    """Moves each register by an access of its own. If one faults, much of what the others leave is UNKNOWN."""

    def move_all(hart: Hart, address: int, *registers: int) -> None:
        try:
            for place, register in enumerate(registers):
                move(hart, address + place * size & hart.isa.register_mask, register)
        except Trapped:
            raise BeyondModel("a plain load or store of several registers faults") from None

    return move_all
