"""What a run was asked to do. It is sent to every worker, so it holds only plain data."""

from dataclasses import dataclass, replace
from pathlib import Path

from cross.toolchain import TARGETS, Toolchain, find_toolchain

ARCHES = tuple(TARGETS)
SUITES = ("instructions", "kernel", "builtins", "concurrency", "ordering")

PerArch = tuple[tuple[str, str], ...]


@dataclass(frozen=True)
class Settings:
    arches: tuple[str, ...] = ARCHES
    suites: tuple[str, ...] = SUITES
    keywords: tuple[str, ...] = ()
    """Only variants whose name contains one of these."""
    only: frozenset[str] | None = None
    """Only variants with exactly these names."""
    emulators: PerArch = ()
    """(arch, command), where it is not `qemu-ARCH` on the PATH."""
    compilers: PerArch = ()
    """(arch, "gcc" or "clang" or a command), where the user chose one."""
    kernel: Path | None = None
    kernel_config: Path | None = None
    headers: Path | None = None
    """A folder that stands in for the bundled headers."""
    rows: tuple[Path, ...] = ()
    """The user's Python files of extra instruction rows."""
    deviations: tuple[Path, ...] = ()
    """The user's files of known deviations."""
    plant: str | None = None
    """A fault to plant in the executed code, to measure the suite's power."""
    thorough: bool = False
    """The suites were asked for by name, so one that takes a sample by default does all its work."""
    seed: int = 0
    hanging: tuple[tuple[str, str], ...] = ()
    """(arch, variant) for each instruction that hung the emulator when this run inspected it."""

    def selects(self, variant: str) -> bool:
        if self.only is not None and variant not in self.only:
            return False
        return not self.keywords or any(word.lower() in variant.lower() for word in self.keywords)

    def chosen_compiler(self, arch: str) -> str | None:
        return dict(self.compilers).get(arch)

    def with_one_compiler(self, arch: str, usual: str = "gcc") -> "Settings":
        """The one that the user chose, or else `usual`."""
        return replace(self, compilers=((arch, self.chosen_compiler(arch) or usual),))

    def toolchain(self, arch: str) -> Toolchain:
        return find_toolchain(arch, self.chosen_compiler(arch) or "gcc")
