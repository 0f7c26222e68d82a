"""A compiler's own atomic builtins, with the libgcc and libatomic that it calls."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import NamedTuple

from cross.calls.implementation import WORD_SIZES, Implementation
from cross.calls.messages import missing_name
from cross.calls.source import TYPEDEFS
from cross.calls.standalone import StandAlone
from cross.guest import source_in
from cross.toolchain import Toolchain
from model.calls.builtins import builtin_rows
from model.calls.rows import CallRow


class Mode(NamedTuple):
    flags: tuple[str, ...] = ()
    needs: frozenset[str] = frozenset()


LSE = frozenset({"LSE"})
MODES = {
    "riscv64": {"lrsc": Mode()},
    "riscv32": {"lrsc": Mode()},
    "arm": {"ldrex": Mode()},
    "aarch64": {
        "llsc": Mode(("-mno-outline-atomics",)),
        "lse": Mode(("-march=armv8.1-a",), LSE),
        "outlined-llsc": Mode(("-moutline-atomics",)),
        "outlined-lse": Mode(("-moutline-atomics",), LSE),
    },
}
LIBRARIES = ("-print-file-name=libatomic.a", "-print-libgcc-file-name")
ELF_CLASS = 4
"""The offset of the byte that is 1 in a 32-bit ELF file and 2 in a 64-bit one."""


@dataclass(frozen=True)
class Builtins(Implementation):
    @property
    def origin(self) -> str:
        return "builtins"

    @property
    def rows(self) -> Mapping[str, CallRow]:
        return builtin_rows(self.word)

    @property
    def prelude(self) -> str:
        return TYPEDEFS

    @property
    def flags(self) -> tuple[str, ...]:
        return (self.level, "-fno-pie", "-fno-stack-protector", *MODES[self.arch][self.alternative].flags)

    def is_absence(self, row: CallRow, message: str) -> bool:
        excused = row.type.size > self.word or len(installed_libraries(self.toolchain)) < len(LIBRARIES)
        return excused and missing_name(message).startswith(("__atomic_", "__sync_"))

    @property
    def absence(self) -> str:
        return "absent: the compiler leaves it to a library function that no libgcc or libatomic here has."

    def stand_alone(self, code: str) -> StandAlone:
        wanted, lse = self.undefined_in(code), int(self.needs == LSE)
        installed = [f"-l{path.stem.removeprefix('lib')}" for path in installed_libraries(self.toolchain)]
        alone = StandAlone(self.toolchain, TYPEDEFS, self.flags, tuple(installed) if wanted else ())
        if any(name.startswith("__atomic_") for name in wanted):
            prelude = f"{TYPEDEFS}\n{_c_library(lse)}"
            return replace(alone, prelude=prelude, start_up="set_up_implementation();" * (self.arch == "aarch64"))
        if any(name.startswith("__aarch64_") for name in wanted):
            return replace(alone, prelude=f"{TYPEDEFS}_Bool __aarch64_have_lse_atomics = {lse}; /* for libgcc */\n")
        return alone

    def support(self) -> Sequence[Path]:
        text = _c_library(int(self.needs == LSE))
        return [*self.compile_plain({"libraries.c": text}), *installed_libraries(self.toolchain)]


def builtins_of(toolchain: Toolchain, level: str) -> list[Implementation]:
    return [Builtins(toolchain, level, name, mode.needs) for name, mode in MODES[toolchain.arch].items()]


def _c_library(lse: int) -> str:
    return f"#define LSE {lse}\n{source_in(__package__, 'libraries.c')}"


@cache
def installed_libraries(toolchain: Toolchain) -> list[Path]:
    """Those that suit the target. A riscv64 GCC names its own even when it is asked for riscv32."""
    found = []
    for question in LIBRARIES:
        path = Path(toolchain.run([question]).strip())
        if path.is_absolute() and path.is_file():
            content = path.read_bytes()
            if content[content.find(b"\x7fELF") + ELF_CLASS] == WORD_SIZES[toolchain.arch] // 4:
                found.append(path.resolve())
    return found
