"""One implementation of the atomic functions, as one compiler builds it at one level."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from types import MappingProxyType
from typing import ClassVar, NamedTuple

from cross.cache import cached
from cross.calls.messages import HeadersBroken, file_of, first_error, missing_name, own_names, refuses_size
from cross.elf import Elf
from cross.errors import BuildFailed
from cross.guest import GUEST_FLAGS, RUNTIME, sources_in
from cross.standalone import StandAlone
from cross.toolchain import Toolchain
from model.calls.builtins import builtin_rows
from model.calls.kernel import kernel_rows
from model.calls.rows import CallRow

WORD_SIZES = {"riscv64": 8, "aarch64": 8, "riscv32": 4, "arm": 4}
SEPARATOR = "@@"
NO_FILES: Mapping[str, str] = MappingProxyType({})
# A compiler that went on after its first errors can name every function that it refuses.
# An undeclared function is left to the linker, which blames only its callers.
QUIET = ("-w", "-Wno-error=implicit-function-declaration")
DIAGNOSTICS = {
    "gcc": (*QUIET, "-fno-diagnostics-show-caret"),
    "clang": (*QUIET, "-ferror-limit=0", "-fno-caret-diagnostics"),
}
# Each function keeps its own body, even if another has the same.
SEPARATE_BODIES = {"gcc": ("-fno-ipa-icf",), "clang": ()}

ALTERNATIVES_IN_WORDS = {
    "lrsc": "AMOs and LR/SC",
    "zacas": "Zacas",
    "zabha": "Zabha",
    "zacas+zabha": "Zacas and Zabha",
    "llsc": "load- and store-exclusives",
    "lse": "LSE",
    "outlined-llsc": "outlined atomics, without LSE",
    "outlined-lse": "outlined atomics, with LSE",
    "ldrex": "LDREX/STREX",
    "uniprocessor": "masked interrupts",
}


class Alternative(NamedTuple):
    """The flags that select one alternative, and the extensions that a CPU needs in order to run it."""

    flags: tuple[str, ...] = ()
    needs: frozenset[str] = frozenset()


def rows_of(suite: str, arch: str) -> Mapping[str, CallRow]:
    """Every function that an implementation of this suite might offer, by name."""
    return (kernel_rows if suite == "kernel" else builtin_rows)(WORD_SIZES[arch])


@dataclass(frozen=True)
class Implementation(ABC):
    toolchain: Toolchain
    level: str
    """Such as -O2."""
    alternative: str
    """Which instructions it is made of: lrsc, zacas, llsc, lse and so on."""
    needs: frozenset[str]
    """What the CPU must have, by the names of the instruction rows' features."""

    suite: ClassVar[str] = "kernel"
    prelude: ClassVar[str]
    """C that declares the functions, and the types s8 to u64."""
    absence: ClassVar[str] = "absent: the headers do not offer it."
    """What to say of a function that is not offered."""

    def __str__(self) -> str:
        return f"{self.origin}, {self.alternative}, {self.toolchain} {self.level}"

    @property
    def in_words(self) -> str:
        """The same, for someone who does not know atomcheck's names."""
        instructions = ALTERNATIVES_IN_WORDS[self.alternative]
        return f"{self.origin}, compiled by {self.toolchain} at {self.level} for {instructions}"

    @property
    def arch(self) -> str:
        return self.toolchain.arch

    @property
    def word(self) -> int:
        return WORD_SIZES[self.arch]

    @property
    @abstractmethod
    def origin(self) -> str:
        """Whose code it is, for people."""

    @property
    def rows(self) -> Mapping[str, CallRow]:
        """All that it might offer."""
        return rows_of(self.suite, self.arch)

    @property
    @abstractmethod
    def flags(self) -> tuple[str, ...]:
        """For code that calls the functions."""

    @property
    def abi_flags(self) -> tuple[str, ...]:
        """For code that is only linked with it."""
        return ()

    @property
    def fingerprint(self) -> str:
        """Changes when a header does."""
        return ""

    @property
    def tools(self) -> dict[str, str]:
        return {self.toolchain.family: self.toolchain.version}

    @property
    def smp(self) -> bool:
        """Otherwise it is atomic against interrupts only, and orders nothing."""
        return True

    def lacks(self, row: CallRow) -> str | None:
        """Why a row is absent, if that is known without building it."""
        return None

    def is_absence(self, row: CallRow, message: str) -> bool:
        """Whether a compiler's message means that a function is not offered, rather than that it is broken."""
        return missing_name(message) in own_names(row) or refuses_size(row, self.word, message)

    def is_under_test(self, file: str) -> bool:
        """Whether a source file is one of those that define the functions."""
        return False

    def total_failure(self, message: str) -> BuildFailed:
        """What to raise if even a file that calls nothing does not build."""
        kind = HeadersBroken if self.is_under_test(file_of(first_error(message))) else BuildFailed
        return kind(f"{self} does not build:\n{message}")

    def shorten(self, text: str) -> str:
        """With the names of its headers as their owner knows them."""
        return text

    @abstractmethod
    def stand_alone(self, code: str) -> StandAlone:
        """How to build, without atomcheck, a file that makes the same calls as `code`, which follows the prelude."""

    def undefined_in(self, code: str) -> frozenset[str]:
        """The symbols that code leaves to the linker; none if it does not compile."""
        try:
            return Elf(self.compile(self.prelude + code).read_bytes()).undefined
        except BuildFailed:
            return frozenset()

    def support(self) -> Sequence[Path]:
        """Object files and archives that the functions rely on."""
        return ()

    def patch(self, elf: Path) -> Path:
        """The linked program with this alternative selected."""
        return elf

    @property
    def key(self) -> object:
        """Equal for implementations that compile alike."""
        return (self.toolchain, self.flags, self.prelude, self.fingerprint)

    def preprocess(self, code: str, flag: str) -> str:
        """The preprocessor's output for code that follows the prelude."""
        return self.toolchain.run([*self.flags, "-E", flag, "-x", "c", "-"], text=self.prelude + code)

    def expand(self, expressions: Sequence[str]) -> list[str]:
        """The prelude and then each expression, with their macros expanded."""
        return self.preprocess("".join(f"{SEPARATOR} {each}\n" for each in expressions), "-P").split(SEPARATOR)

    def compile(self, code: str, name: str = "calls.c") -> Path:
        """An object file of code that is to be built as the implementation's own."""
        family = self.toolchain.family
        language = ("-D__ASSEMBLY__",) if name.endswith(".S") else SEPARATE_BODIES[family]
        flags = (*self.flags, *DIAGNOSTICS[family], *language)
        return self._object({name: code}, name, flags, self.fingerprint)

    def compile_plain(self, sources: Mapping[str, str]) -> list[Path]:
        """An object file for each unit among sources that see runtime.h, but not the implementation."""
        headers = {name: text for name, text in {**RUNTIME, **sources}.items() if name.endswith(".h")}
        flags = (*GUEST_FLAGS, *self.abi_flags)
        return [self._object({**headers, name: sources[name]}, name, flags) for name in sources if name not in headers]

    def build(self, code: str, servers: Mapping[str, str] = NO_FILES) -> Path:
        """A cached guest of `code`, which follows the prelude, and `servers`, which define `serve`."""
        plain = {**RUNTIME, **sources_in(__package__, "support.c"), **servers}
        support = self.support()

        def link(path: Path) -> None:
            objects = [self.compile(self.prelude + code), *self.compile_plain(plain), *support]
            unlimited = ("-Wl,--error-limit=0",) if self.toolchain.family == "clang" else ()
            flags = (*self.toolchain.link_flags, *self.abi_flags, *unlimited, "-Wl,--wrap=serve")
            self.toolchain.run([*flags, *objects, "-o", path])

        return self.patch(cached("elf", (self.key, code, plain, support), link))

    def _object(self, sources: Mapping[str, str], unit: str, flags: Sequence[str], headers: str = "") -> Path:
        def make(path: Path) -> None:
            for name, text in sources.items():
                path.with_name(name).write_text(text, encoding="utf-8")
            self.toolchain.run([*flags, "-c", unit, "-o", path], path.parent)

        return cached("object", (self.toolchain, dict(sources), flags, headers), make)
