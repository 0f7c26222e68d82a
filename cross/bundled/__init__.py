"""A small implementation of the kernel's atomic API, for runs that have no Linux tree."""

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from cross.bundled.excerpt import excerpt
from cross.cache import digest
from cross.calls.implementation import Alternative, Implementation
from cross.errors import BadInput, BuildFailed
from cross.standalone import StandAlone, masks_for
from cross.toolchain import Toolchain
from model.calls.rows import CallRow, Scope

HEADERS = Path(__file__).with_name("include")


RISCV = {"lrsc": Alternative(), "zacas": Alternative(("-DZACAS",), frozenset({"Zacas", "Zabha"}))}
ALTERNATIVES = {
    "riscv64": RISCV,
    "riscv32": RISCV,
    "aarch64": {"llsc": Alternative(), "lse": Alternative(("-DLSE", "-march=armv8.1-a"), frozenset({"LSE"}))},
    "arm": {"ldrex": Alternative(), "uniprocessor": Alternative(("-DUNIPROCESSOR",))},
}
LIKE_THE_KERNEL = ("-fno-strict-aliasing", "-fno-strict-overflow", "-fno-pie", "-fno-stack-protector")


@dataclass(frozen=True)
class Bundled(Implementation):
    stand_in: Path | None
    contents: str
    """A digest of the headers."""

    prelude = "#include <atomic.h>\n"

    @property
    def folder(self) -> Path:
        return self.stand_in or HEADERS

    @property
    def origin(self) -> str:
        return f"headers in {self.stand_in}" if self.stand_in else "bundled headers"

    @property
    def flags(self) -> tuple[str, ...]:
        return (self.level, *LIKE_THE_KERNEL, *ALTERNATIVES[self.arch][self.alternative].flags, f"-I{self.folder}")

    @property
    def fingerprint(self) -> str:
        return self.contents

    @property
    def smp(self) -> bool:
        return self.alternative != "uniprocessor"

    def shorten(self, text: str) -> str:
        return text.replace(f"{self.folder}/", "")

    def is_under_test(self, file: str) -> bool:
        return Path(file).is_relative_to(self.folder)

    def stand_alone(self, code: str) -> StandAlone:
        """The user's own headers are included, so that the file shows when they are mended. Ours are written out."""
        flags = tuple(flag for flag in self.flags if not flag.startswith("-I"))
        if not self.stand_in:
            with suppress(BuildFailed):
                prelude = excerpt(self, code)
                plain = tuple(flag for flag in flags if not flag.startswith("-D"))
                return StandAlone(self.toolchain, prelude + masks_for(prelude, code), plain)
        prelude = self.prelude + masks_for(" ".join(self.undefined_in(code)), code)
        return StandAlone(self.toolchain, prelude, (*flags, "-I$HEADERS"), variables={"HEADERS": str(self.folder)})

    def lacks(self, row: CallRow) -> str | None:
        too_wide = row.type.size > self.word and not row.function.startswith("atomic64")
        if too_wide and str(8 * row.type.size) in row.function:
            offered = self.alternative != "lrsc"  # LR and SC cannot work on two words.
        elif too_wide:
            offered = self.arch == "arm"
        else:
            offered = self.smp or row.scope is not Scope.DEVICES
        return None if offered else "the headers do not offer it"


def bundled_for(toolchain: Toolchain, level: str, stand_in: Path | None = None) -> list[Implementation]:
    """Each alternative, from the bundled headers or from a folder that stands in for them."""
    stand_in = stand_in and stand_in.absolute()
    folder = stand_in or HEADERS
    if not (folder / "atomic.h").is_file():
        raise BadInput(f"{folder}: holds no atomic.h. Start from a copy of {HEADERS}.")
    contents = digest([(path.name, path.read_bytes()) for path in sorted(folder.rglob("*.h"))])
    return [
        Bundled(toolchain, level, name, alternative.needs, stand_in, contents)
        for name, alternative in ALTERNATIVES[toolchain.arch].items()
    ]
