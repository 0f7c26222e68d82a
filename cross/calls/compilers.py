"""A compiler's own atomic builtins, with the libgcc and libatomic that it calls."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

from cross.calls.implementation import WORD_SIZES, Alternative, Implementation
from cross.calls.messages import missing_name
from cross.calls.source import TYPEDEFS
from cross.guest import source_in
from cross.standalone import StandAlone
from cross.toolchain import Toolchain
from model.calls.rows import CallRow

LSE = frozenset({"LSE"})
ALTERNATIVES = {
    "riscv64": {"lrsc": Alternative()},
    "riscv32": {"lrsc": Alternative()},
    "arm": {"ldrex": Alternative()},
    "aarch64": {
        "llsc": Alternative(("-mno-outline-atomics",)),
        "lse": Alternative(("-march=armv8.1-a",), LSE),
        "outlined-llsc": Alternative(("-moutline-atomics",)),
        "outlined-lse": Alternative(("-moutline-atomics",), LSE),
    },
}
LIBRARIES = ("-print-file-name=libatomic.a", "-print-libgcc-file-name")
ELF_CLASS = 4
"""The offset of the byte that is 1 in a 32-bit ELF file and 2 in a 64-bit one."""


@dataclass(frozen=True)
class Builtins(Implementation):
    suite = origin = "builtins"
    prelude = TYPEDEFS
    absence = "absent: the compiler leaves it to a library function that no libgcc or libatomic here has."

    @property
    def flags(self) -> tuple[str, ...]:
        return (self.level, "-fno-pie", "-fno-stack-protector", *ALTERNATIVES[self.arch][self.alternative].flags)

    def is_absence(self, row: CallRow, message: str) -> bool:
        excused = row.type.size > self.word or len(installed_libraries(self.toolchain)) < len(LIBRARIES)
        return excused and missing_name(message).startswith(("__atomic_", "__sync_"))

    def stand_alone(self, code: str) -> StandAlone:
        wanted, lse = self.undefined_in(code), int(self.needs == LSE)
        installed = [f"-l{path.stem.removeprefix('lib')}" for path in installed_libraries(self.toolchain)]
        alone = StandAlone(self.toolchain, TYPEDEFS, self.flags, tuple(installed) if wanted else ())
        if any(name.startswith("__atomic_") for name in wanted):
            start_up = "set_up_implementation();" if self.arch == "aarch64" else ""
            return replace(alone, prelude=f"{TYPEDEFS}\n{self._c_library}", start_up=start_up)
        if any(name.startswith("__aarch64_") for name in wanted):
            return replace(alone, prelude=f"{TYPEDEFS}_Bool __aarch64_have_lse_atomics = {lse}; /* for libgcc */\n")
        return alone

    def support(self) -> Sequence[Path]:
        return [*self.compile_plain({"libraries.c": self._c_library}), *installed_libraries(self.toolchain)]

    @property
    def _c_library(self) -> str:
        return f"#define LSE {int(self.needs == LSE)}\n{source_in(__package__, 'libraries.c')}"


def builtins_of(toolchain: Toolchain, level: str) -> list[Implementation]:
    return [Builtins(toolchain, level, name, each.needs) for name, each in ALTERNATIVES[toolchain.arch].items()]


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
