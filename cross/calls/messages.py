"""What a compiler's error says about a function: that it is not offered, or that it is broken."""

import re

from cross.errors import BuildFailed
from model.calls.rows import CallRow

ERROR = re.compile(r"\b[Ee]rror: |undefined reference")
PLACE = re.compile(r"^([^:]+:\d+)(?::\d+)?: ")
MISSING = re.compile(r"(?:undefined symbol:?|undefined reference to|(?:declaration of|undeclared) function) [`']?(\w+)")
SIZE_TRAP = re.compile(r"__bad_\w+|wrong_size_\w+|__\w+_(wrong_size|called_with_bad_pointer)")
"""Functions that nobody defines, so that a call with a size that the port lacks cannot be linked."""
ASSERTION = re.compile(r"__compiletime_assert_\d+|static.assert(ion)? failed")
RV64_ONLY = re.compile(r"`(\d+: )?(lr|sc|amoswap|amocas)\.d(\.aq|\.rl|\.aqrl)? |requires the following: RV64I")
"""An assembler's complaint about a well-spelt instruction on 8 bytes."""
OPTIONAL = re.compile(r"(try_)?(cmpxchg(?:64|128|_double))(_relaxed|_acquire|_release|_local)?")
"""Linux declares these for every port, whether or not the port has them."""


class HeadersBroken(BuildFailed):
    """An error in the code under test keeps every function from building."""

    @property
    def error(self) -> str:
        return first_error(str(self))


def first_error(message: str) -> str:
    """Without its place if that is in generated code."""
    lines = message.splitlines()
    return re.sub(r"^\w+(:\d+)+: ", "", next(filter(ERROR.search, lines), lines[0]).strip())


def place_of(error: str) -> str:
    """FILE:LINE, if the error has one."""
    found = PLACE.match(error)
    return found[1] if found else ""


def file_of(error: str) -> str:
    return place_of(error).partition(":")[0]


def missing_name(error: str) -> str:
    """The function that the error says nobody has defined, if any."""
    found = MISSING.search(error)
    return found[1] if found else ""


def own_names(row: CallRow) -> set[str]:
    """If one of these is undefined, the function is not offered. If any other name is, its definition is broken."""
    names = {row.function}
    if optional := OPTIONAL.fullmatch(row.function):
        _, stem, suffix = optional.groups("")
        # One that the port lacks falls back on cmpxchg in the same order, or else on the fully ordered one.
        for name in (row.function, stem + suffix, stem + suffix if suffix == "_local" else stem):
            names |= {f"arch_{name}", f"raw_{name}_not_implemented"}
    return names


def refuses_size(row: CallRow, word: int, error: str) -> bool:
    """Whether the headers turn the size down on purpose. No port may do so for 4 bytes, a word or a counter."""
    if row.type.size in (4, word) or row.is_barrier or row.function.startswith("atomic"):
        return False
    if row.type.size == 8 and RV64_ONLY.search(error):  # RV32 shares the headers of RV64.
        return True
    return bool(SIZE_TRAP.fullmatch(missing_name(error)) or ASSERTION.search(error))
