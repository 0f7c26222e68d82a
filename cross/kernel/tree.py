"""Reading a Linux source tree: its version, its configuration, and whether it has been edited."""

import os
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from cross.cache import digest
from cross.errors import BadInput, CannotTest
from cross.kernel.options import enabled_options


class Port(NamedTuple):
    folder: str
    defconfig: str
    options: tuple[str, ...]
    """What every configuration for it sets."""


PORTS = {
    "riscv64": Port("riscv", "defconfig", ("CONFIG_RISCV", "CONFIG_64BIT")),
    "riscv32": Port("riscv", "rv32_defconfig", ("CONFIG_RISCV", "CONFIG_32BIT")),
    "aarch64": Port("arm64", "defconfig", ("CONFIG_ARM64",)),
    "arm": Port("arm", "defconfig", ("CONFIG_ARM",)),
}
LANDMARKS = ("Makefile", "Kconfig", "scripts/kconfig", "include/linux/atomic.h")
# Editing these calls for a new compilation, and editing the next for a new configuration.
HEADERS = ("include", "arch/{}/include", "arch/{}/lib", "lib/atomic64.c", "lib/cmpxchg-emu.c")
BUILD_FILES = (
    *("Makefile", "Kbuild", "Kconfig", "scripts", "*/Kconfig*", "kernel/*/Kconfig*", "include/*/Kbuild"),
    *("arch/{}/Makefile*", "arch/{}/Kconfig*", "arch/{}/configs", "arch/{}/tools", "arch/{}/include/*/Kbuild"),
)
ATOMICS = re.compile(r"(atomic|cmpxchg|bitops|barrier|fence|rwonce|bit_spinlock|/lse\b)[^/]*$|/bitops/|bit\.S$")
"""The names of the files that hold the code under test."""
BUILD_PRODUCTS = ("config", "generated")
"""Folders that a build inside the tree leaves among the headers."""


@dataclass(frozen=True)
class Tree:
    """A tree as it is now, for one target."""

    path: Path
    arch: str
    version: str
    config_file: Path | None
    """None for the port's defconfig."""
    config: str
    headers_state: str
    build_state: str

    @property
    def port(self) -> Port:
        return PORTS[self.arch]

    @property
    def configuration(self) -> str:
        return str(self.config_file or self.port.defconfig)


def open_tree(path: Path, arch: str, config_file: Path | None = None) -> Tree:
    """Without a file of its own, the tree's .config serves if it is for this target, else defconfig."""
    path, port = path.absolute(), PORTS[arch]
    for landmark in LANDMARKS:
        if not (path / landmark).exists():
            cause = f"it has no {landmark}" if path.is_dir() else "it is no folder"
            raise BadInput(f"{path}: not a Linux source tree: {cause}. Name the top folder of an unpacked tree.")
    if not (path / "arch" / port.folder).is_dir():
        raise CannotTest(f"{path} has no arch/{port.folder}. Choose another target with --arch.")
    numbers = re.findall(r"^(?:VERSION|PATCHLEVEL|SUBLEVEL) *= *(\d+)", _read(path / "Makefile"), re.MULTILINE)

    own = path / ".config"
    if not config_file and own.is_file() and enabled_options(_read(own)).issuperset(port.options):
        config_file = own
    config = _read(config_file) if config_file else ""
    if config_file and not (options := enabled_options(config)).issuperset(port.options):
        if not any(options.issuperset(other.options) for other in PORTS.values()):
            raise BadInput(f"{config_file}: not a whole .config for RISC-V or Arm. Run `make olddefconfig` on it.")
        raise CannotTest(f"{config_file} is not a configuration for {arch}. Name its target with --arch.")

    def matching(patterns: Iterable[str]) -> list[Path]:
        return [found for pattern in patterns for found in sorted(path.glob(pattern.format(port.folder)))]

    # Kbuild stands a generic header in for each that the port lacks, so their names count too.
    names = [header.name for header in matching(["arch/{}/include/asm/*"])]
    build_state = digest(_states(matching(BUILD_FILES)), names)
    return Tree(path, arch, ".".join(numbers), config_file, config, _states(matching(HEADERS)), build_state)


def _read(path: Path) -> str:
    try:
        return path.read_text("utf-8", errors="replace")
    except OSError as error:
        raise BadInput(f"{path}: cannot be read: {error.strerror}. Check the path.") from None


def _states(roots: Iterable[Path]) -> str:
    states = []
    for file in (file for root in roots for file in _files(root)):
        with suppress(OSError):
            status = os.stat(file)
            # Unlike the time of modification, the time of change cannot be set back.
            states.append((file, status.st_size, status.st_ctime_ns))
    return digest(states)


def _files(root: Path) -> Iterator[str]:
    if root.is_file():
        yield str(root)
    for folder, folders, files in os.walk(root, followlinks=True):
        folders[:] = sorted(set(folders) - {*BUILD_PRODUCTS, "include-prefixes"})
        yield from (os.path.join(folder, name) for name in sorted(files) if name[0] != "." and name[-2:] != ".o")
