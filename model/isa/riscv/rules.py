"""RISC-V's rules for misaligned addresses and for the store-conditional."""

from model.isa import freedoms
from model.isa.hart import Access, Hart

ZAMA16B = "zama16b"
"""A trait: misaligned AMOs inside 16 aligned bytes run."""
NO_GRANULE = "no-granule"
"""A trait: there is no misaligned atomicity granule. With neither trait, there may be one."""


def must_be_aligned(hart: Hart, address: int, access: Access) -> None:
    option = hart.choose(freedoms.MISALIGNED_EXCEPTION)
    forbidden = hart.forbidden_bytes(address, access.size, writes=True)
    if option == "meets the page fault first" and forbidden:
        hart.trap("SIGSEGV", forbidden[0])
    hart.trap("SIGBUS" if option == "raises SIGBUS" else "SIGSEGV", address)


def aligned_or_in_granule(hart: Hart, address: int, access: Access) -> None:
    if _in_declared_granule(hart, address, access):
        return
    if NO_GRANULE in hart.traits or hart.choose(freedoms.MISALIGNED_ATOMIC) == "traps":
        must_be_aligned(hart, address, access)


def may_be_misaligned(hart: Hart, address: int, access: Access) -> None:
    if not _in_declared_granule(hart, address, access) and hart.choose(freedoms.MISALIGNED_PLAIN) == "traps":
        must_be_aligned(hart, address, access)


def _in_declared_granule(hart: Hart, address: int, access: Access) -> bool:
    return ZAMA16B in hart.traits and address % 16 + access.size <= 16


def store_conditional(hart: Hart, address: int, access: Access, value: int) -> int:
    # Even an SC that fails must be aligned, and must pass the permission checks.
    hart.check(address, access, writes=False)
    freedom = freedoms.PAIRED_SC if hart.is_reserved(address, access) else freedoms.MISPAIRED_SC
    succeeds = hart.reservation is not None and hart.choose(freedom) == "succeeds"
    hart.end_reservation("a store-conditional")
    if succeeds:
        hart.store(address, access, value)
        return 0
    read_only = hart.forbidden_bytes(address, access.size, writes=True)
    if read_only and hart.choose(freedoms.FAILED_SC_PERMISSION) == "traps":
        hart.check(address, access, writes=True)
    return 1


def failure_code(hart: Hart, rd: int) -> int:
    seen = hart.witness.registers[rd] if hart.witness and hart.witness.registers else 1
    # The choice is made even if it has one option, so that a script fits any witness.
    freedom = freedoms.FAILURE_CODE if seen > 1 else freedoms.FAILURE_CODE._replace(options=("writes 1",))
    return 1 if hart.choose(freedom) == "writes 1" else seen
