"""What a C file needs in order to call an implementation's functions where there is no atomcheck."""

import re
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from cross.toolchain import Toolchain

LAST_WINS = ("-march=", "-mabi=", "-mfpu=", "--target=")
NO_INTERRUPTS = (
    "/* Nothing interrupts this program. */\n"
    "unsigned long mask_interrupts(void) { return 0; }\n"
    "void restore_interrupts(unsigned long state) {}\n"
)


@dataclass(frozen=True)
class StandAlone:
    toolchain: Toolchain
    prelude: str
    """The top of the file. It declares the functions, and the types s8 to u64."""
    flags: tuple[str, ...]
    libraries: tuple[str, ...] = ()
    start_up: str = ""
    """A statement that `_start` must run first, if there is one."""
    variables: Mapping[str, str] = field(default_factory=dict)
    """The shell variables that the commands use, with their values here."""
    assembly: tuple[str, ...] = ()
    """Files of the implementation that hold its functions. They are built with `assembly_flags`."""
    assembly_flags: tuple[str, ...] = ()

    def commands(self, stem: str) -> tuple[str, ...]:
        """Shell lines that build `stem`.c, which defines `_start`, into the static program `stem`."""
        objects = [name.rpartition("/")[2].replace(".S", ".o") for name in self.assembly]
        link = self._line(*self.toolchain.link_flags, f"{stem}.c", *objects, *self.libraries, "-o", stem)
        return (self._line(*self.assembly_flags, "-c", *self.assembly), link) if objects else (link,)

    def _line(self, *arguments: str) -> str:
        return " ".join(map(self._quote, _without_repeats([*self.toolchain.command, *self.flags, *arguments])))

    def _quote(self, word: str) -> str:
        for name in self.variables:
            before, variable, after = word.partition(f"${name}")
            if variable:
                return f'{before}"{variable}"{after and shlex.quote(after)}'
        return shlex.quote(word)


def masks_for(prelude: str, code: str) -> str:
    """Definitions of the functions that mask interrupts, if the prelude wants them and the code has none."""
    return NO_INTERRUPTS if "mask_interrupts" in prelude and "mask_interrupts" not in code else ""


def _without_repeats(words: Sequence[str]) -> list[str]:
    """Less the flags that a later one overrides."""

    def overridden(index: int) -> bool:
        word = words[index]
        if word.startswith(LAST_WINS):
            return any(later.startswith(word.partition("=")[0] + "=") for later in words[index + 1 :])
        return bool(re.match(r"-(f|m(?!llvm))", word)) and word in words[index + 1 :]

    return [word for index, word in enumerate(words) if not overridden(index)]
