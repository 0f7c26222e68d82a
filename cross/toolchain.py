"""Finding and running the cross compilers."""

import os
import re
import shlex
import shutil
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from cross.cache import cached
from cross.errors import BuildFailed, CannotTest, ToolMissing
from cross.tools import capture


@dataclass(frozen=True)
class Target:
    gcc_triple: str
    clang_triple: str
    flags: tuple[str, ...]
    """The oldest CPU that guests are built for. Later flags on a command line override these."""

    @property
    def package(self) -> str:
        return f"gcc-{self.gcc_triple}"


# Linker relaxation is off because it would move instructions and rely on gp, which programs overwrite.
TARGETS = {
    "riscv64": Target("riscv64-linux-gnu", "riscv64-linux-gnu", ("-march=rv64gc", "-mabi=lp64d", "-mno-relax")),
    "aarch64": Target("aarch64-linux-gnu", "aarch64-linux-gnu", ("-march=armv8-a",)),
    "riscv32": Target("riscv64-linux-gnu", "riscv32-linux-gnu", ("-march=rv32gc", "-mabi=ilp32d", "-mno-relax")),
    "arm": Target("arm-linux-gnueabihf", "arm-linux-gnueabihf", ("-march=armv7-a", "-mfpu=vfpv3-d16", "-marm")),
}
FREESTANDING = ("-nostdlib", "-static", "-fno-pie")
NEWEST_CLANG_SOUGHT, OLDEST_CLANG = 40, 14


@dataclass(frozen=True)
class Toolchain:
    arch: str
    command: tuple[str, ...]
    """The compiler driver with the flags that select the target."""
    family: str
    """Either gcc or clang."""
    version: str
    identity: str
    """Changes when the compiler is upgraded or rebuilt; part of every cache key."""

    def __str__(self) -> str:
        return f"{self.family} {self.version}"

    @property
    def link_flags(self) -> tuple[str, ...]:
        return FREESTANDING + (("-fuse-ld=lld",) if self.family == "clang" else ())

    def run(self, arguments: Sequence[str | Path], folder: Path | None = None, text: str = "") -> str:
        """Run the driver and return what it printed, or raise BuildFailed."""
        done = capture([*self.command, *arguments], folder, text)
        if done.returncode:
            raise BuildFailed(done.stderr.strip() or f"{self.command[0]} exited with {done.returncode}")
        return done.stdout

    def link(self, sources: Mapping[str, str], flags: Sequence[str] = ()) -> bytes:
        """A static ELF from file names and their texts. Headers and linker scripts may be among them."""
        with tempfile.TemporaryDirectory(prefix="atomcheck-") as scratch:
            for name, text in sources.items():
                Path(scratch, name).write_text(text, encoding="utf-8")
            units = [name for name in sources if name.endswith((".c", ".s", ".S"))]
            self.run([*self.link_flags, *units, *flags, "-o", "a.elf"], Path(scratch))
            return Path(scratch, "a.elf").read_bytes()

    def build(self, sources: Mapping[str, str], flags: Sequence[str] = ()) -> Path:
        """As `link`, but into an executable file that is kept in the cache."""

        def make(path: Path) -> None:
            path.write_bytes(self.link(sources, flags))
            path.chmod(0o755)

        return cached("elf", (self.command, self.identity, dict(sources), tuple(flags)), make)


@cache
def find_toolchain(arch: str, choice: str = "gcc") -> Toolchain:
    """The compiler for a target. `choice` is gcc, clang or a command."""
    target = TARGETS[arch]
    if choice == "gcc":
        words, remedy = [f"{target.gcc_triple}-gcc"], f"Run `atomcheck setup`, or install {target.package}."
    elif choice == "clang":
        words, remedy = [_newest_clang()], "Install clang and lld."
    else:
        words, remedy = shlex.split(choice), "Check the command given to --cc."
    program = shutil.which(words[0])
    if program is None:
        error = ToolMissing if choice == "gcc" else CannotTest
        raise error(f"no compiler for {arch}: {words[0]} was not found. {remedy}")
    if os.sep in words[0]:
        words[0] = os.path.abspath(program)
    asked = capture([*words, "-dM", "-E", "-x", "c", "-"])
    macros = dict(re.findall(r"#define (\w+) (.*)", asked.stdout))
    if "__clang__" in macros:
        family, parts = "clang", ("__clang_major__", "__clang_minor__", "__clang_patchlevel__")
    elif "__GNUC__" in macros:
        family, parts = "gcc", ("__GNUC__", "__GNUC_MINOR__", "__GNUC_PATCHLEVEL__")
    else:
        raise CannotTest(f"{shlex.join(words)} is neither GCC nor Clang. {remedy} {asked.stderr}".strip())
    # Flags that the user gave win over the defaults.
    given = {"--target" if word == "-target" else word.partition("=")[0] for word in words}
    defaults = [*([f"--target={target.clang_triple}"] if family == "clang" else []), *target.flags]
    command = (*words, *(flag for flag in defaults if flag.partition("=")[0] not in given))
    status = os.stat(program)
    identity = f"{macros.get('__VERSION__')} {status.st_size} {status.st_mtime_ns}"
    return Toolchain(arch, command, family, ".".join(macros[part] for part in parts), identity)


def _newest_clang() -> str:
    numbered = (f"clang-{number}" for number in range(NEWEST_CLANG_SOUGHT, OLDEST_CLANG - 1, -1))
    return next(filter(shutil.which, numbered), "clang")
