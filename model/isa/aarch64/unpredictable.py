"""AArch64's encodings with overlapping registers, which are CONSTRAINED UNPREDICTABLE.

Each may be UNDEFINED, be a NOP, or run with one UNKNOWN value. These functions say which value that is.
"""

from collections.abc import Callable

from model.isa import freedoms
from model.isa.hart import Hart
from model.isa.rows import Restriction

WHY = "overlapping registers are CONSTRAINED UNPREDICTABLE"
Run = Callable[[], None]

UNKNOWN_ADDRESS = Restriction(WHY)
"""A store to an UNKNOWN address may do anything that the model can see."""


def unknown_result(register: int) -> Restriction:
    def with_unknown(hart: Hart, run: Run) -> None:
        run()
        hart.set_unknown(register)

    return _constrained(with_unknown)


def unknown_exclusive_result(register: int) -> Restriction:
    def with_unknown(hart: Hart, run: Run) -> None:
        if hart.choose(freedoms.OVERLAPPING_LDXP) == "loads":
            run()
        hart.set_unknown(register)

    return _constrained(with_unknown)


def unknown_base(register: int) -> Restriction:
    def with_unknown(hart: Hart, run: Run) -> None:
        try:
            run()
        finally:
            hart.set_unknown(register)  # Even a load that traps may corrupt it.

    return _constrained(with_unknown)


def unknown_data(base: int, offset: int, size: int) -> Restriction:
    def with_unknown(hart: Hart, run: Run) -> None:
        address, stores = hart.get(base) + offset, hart.stores
        try:
            run()
        finally:
            if hart.stores > stores:
                hart.store_unknown(address, size)

    return _constrained(with_unknown)


def _constrained(with_unknown: Callable[[Hart, Run], None]) -> Restriction:
    def choose(hart: Hart, run: Run) -> None:
        option = hart.choose(freedoms.OVERLAP)
        if option == "is UNDEFINED":
            hart.trap("SIGILL")
        if option != "is a NOP":
            with_unknown(hart, run)

    return Restriction(WHY, constrained=choose)
