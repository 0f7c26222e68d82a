"""The atomics of a Linux tree, as an implementation under test."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, cached_property
from pathlib import Path

from cross.cache import cached
from cross.calls.implementation import Implementation
from cross.calls.library import plain_library
from cross.calls.messages import HeadersBroken, missing_name
from cross.elf import Elf
from cross.errors import BuildFailed
from cross.guest import source_in, sources_in
from cross.kernel.alternatives import apply_alternatives, patches
from cross.kernel.fallbacks import not_implemented
from cross.kernel.kbuild import Prepared, prepare
from cross.kernel.standalone import linux_stand_alone
from cross.kernel.tree import ATOMICS, Tree
from cross.standalone import StandAlone
from cross.toolchain import Toolchain
from model.calls.rows import CallRow

RISCV = {"lrsc": (), "zacas": ("Zacas",), "zabha": ("Zabha",), "zacas+zabha": ("Zacas", "Zabha")}
ALTERNATIVES: dict[str, Mapping[str, tuple[str, ...]]] = {
    "riscv64": RISCV,
    "riscv32": RISCV,
    "aarch64": {"llsc": (), "lse": ("LSE",)},
    "arm": {"ldrex": ()},
}
HEADERS = ("linux/atomic.h", "linux/bitops.h", "asm/processor.h", "linux/bit_spinlock.h")
ARM_BITOPS = ("setbit", "clearbit", "changebit", "testsetbit", "testclearbit", "testchangebit")
LIBRARIES = {"CONFIG_GENERIC_ATOMIC64": "atomic64.c", "CONFIG_ARCH_NEED_CMPXCHG_1_EMU": "cmpxchg-emu.c"}
"""The files of the tree's lib that hold functions under test, if an option is set."""
PAIRS = "CONFIG_HAVE_CMPXCHG_DOUBLE"
NAMES = ('-DKBUILD_MODNAME="calls"', '-DKBUILD_BASENAME="calls"', '-DKBUILD_MODFILE="calls"')


@dataclass(frozen=True)
class Linux(Implementation):
    tree: Tree

    prelude = "".join(f"#include <{name}>\n" for name in HEADERS)

    @property
    def prepared(self) -> Prepared:
        return prepare(self.tree, self.toolchain)

    @property
    def origin(self) -> str:
        return f"Linux {self.tree.version} ({self.tree.configuration})"

    @property
    def flags(self) -> tuple[str, ...]:
        return (*self.prepared.flags, *NAMES, "-fno-stack-protector", self.level)

    @property
    def abi_flags(self) -> tuple[str, ...]:
        wanted = ("-mabi=", "-msoft-float", "-mfloat-abi=", "-fshort-wchar", "-mcmodel=")
        return tuple(flag for flag in self.prepared.flags if flag.startswith(wanted))

    @property
    def fingerprint(self) -> str:
        return self.tree.headers_state

    @property
    def tools(self) -> dict[str, str]:
        return {"linux": self.tree.version, **super().tools}

    @property
    def smp(self) -> bool:
        return "CONFIG_SMP" in self.prepared.options

    def lacks(self, row: CallRow) -> str | None:
        if "bit_spin" in row.function and not self.smp:
            return "without CONFIG_SMP a bit spinlock leaves its bit alone"
        if row.function in self._left_out and not self._promises(row):
            return "the headers do not offer it"
        return None

    @cached_property
    def _left_out(self) -> list[str]:
        return not_implemented(replace(self, level="-O2"))

    def shorten(self, text: str) -> str:
        return text.replace(f"{self.prepared.source}/", "")

    def stand_alone(self, code: str) -> StandAlone:
        return linux_stand_alone(self, code)

    def is_absence(self, row: CallRow, message: str) -> bool:
        if self._promises(row) and missing_name(message) != row.function:
            return False
        return super().is_absence(row, message)

    def _promises(self, row: CallRow) -> bool:
        """Whichever of these a tree declares, the port has it if the option is set."""
        return row.function in ("cmpxchg128", "cmpxchg_double") and PAIRS in self.prepared.options

    def is_under_test(self, file: str) -> bool:
        return bool(ATOMICS.search(file)) and "/" in file

    def support_units(self) -> Mapping[str, Path | BuildFailed]:
        """The object files of `support`, by the names of their sources."""
        return _support(self)

    def support(self) -> Sequence[Path]:
        if self.prepared.broken:
            raise self.total_failure(self.prepared.broken)
        units = self.support_units().values()
        if failures := [unit for unit in units if isinstance(unit, BuildFailed)]:
            raise self.total_failure(str(failures[0]))
        return [unit for unit in units if isinstance(unit, Path)]

    def patch(self, elf: Path) -> Path:
        def make(path: Path) -> None:
            linked = Elf(elf.read_bytes())
            numbers = _capabilities(linked)
            path.write_bytes(apply_alternatives(linked, [numbers[name] for name in self.needs]))
            path.chmod(0o755)

        return cached("elf", (elf.name, sorted(self.needs)), make) if self.needs or self.arch == "aarch64" else elf


def linux_for(tree: Tree, toolchain: Toolchain, levels: Sequence[str]) -> list[Implementation]:
    """Each alternative that the tree has when this compiler builds it, at each level."""
    alternatives = ALTERNATIVES[tree.arch]
    base = Linux(toolchain, "-O2", next(iter(alternatives)), frozenset(), tree)
    present = set[str]()
    with suppress(HeadersBroken):  # Whoever builds on them will meet that again.
        linked = Elf(plain_library(base).elf.read_bytes())
        used = {patch.capability for patch in patches(linked)}
        present = {name for name, number in _capabilities(linked).items() if number in used}
    return [
        replace(base, level=level, alternative=name, needs=frozenset(needs))
        for level in levels
        for name, needs in alternatives.items()
        if present.issuperset(needs)
    ]


def _capabilities(elf: Elf) -> dict[str, int]:
    return {
        name.removeprefix("capability_"): int.from_bytes(elf.read(*place), "little")
        for name, place in elf.symbols.items()
        if name.startswith("capability_")
    }


@cache
def _support(linux: Linux) -> dict[str, Path | BuildFailed]:
    source = linux.prepared.source
    units = sources_in(__package__, "surroundings.c")
    for option, name in LIBRARIES.items():
        if option in linux.prepared.options:
            units[name] = source_in(__package__, name).replace("<lib/", f"<{source}/lib/")
    if linux.arch == "arm":
        for name in ARM_BITOPS:
            units[f"{name}.S"] = f"#include <asm/unified.h>\n#include <{source}/arch/arm/lib/{name}.S>\n"
    objects: dict[str, Path | BuildFailed] = {}
    for name, text in units.items():
        try:
            objects[name] = linux.compile(text, name)
        except BuildFailed as failure:
            objects[name] = failure
    return objects
