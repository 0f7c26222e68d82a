"""The one kind of finding that every suite yields. Plain data, so that it can be stored as JSON."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from enum import StrEnum

TOOL_NAMES = {"linux": "Linux", "libgcc": "libgcc", "gcc": "GCC", "clang": "Clang", "qemu": "QEMU"}
TOOLS = (*TOOL_NAMES, "emulator")
"""What can be at fault. Each rests on those after it."""
STEM = "@STEM@"
"""Stands for the common name of a finding's files."""
MARK = "^"
"""Goes under the differing characters of a finding's detail."""


@dataclass(frozen=True)
class Cause:
    """What went wrong, without the values. Findings are told apart and recognised by it."""

    arch: str
    suite: str
    subject: str
    """The instruction or function at fault: `sc.w.aq`, `atomic_fetch_add_relaxed`."""
    family: str
    """Subjects that share one row: `sc`, `fetch_add`."""
    summary: str
    """A fixed phrase that follows the subject: "reported failure but stored"."""
    circumstances: tuple[str, ...] = ()
    """Fixed phrases that a known deviation may require: "reserved with another size"."""
    tools: Mapping[str, str] = field(default_factory=dict)
    """Versions of the things under test, under the names in `TOOLS`."""
    kind: str = ""
    """Families that are usually implemented by shared code. The same fault in several is one finding."""
    observed: tuple[str, ...] | None = None
    """Fixed phrases that say exactly how the outcome is wrong, by which a known deviation tells its own fault
    from another. None in a campaign that was stored without them."""
    instructions: tuple[str, ...] = ()
    """Mnemonics of the atomic instructions that a call ran. If the emulator gets one wrong, that is the fault."""
    origin: str = ""
    """The place of the faulty source code, if it is known. Findings with the same one are one fault."""

    @property
    def tool(self) -> str:
        """The one at fault: of those under test, the nearest to the subject."""
        return next((name for name in TOOLS if name in self.tools), "emulator")


class Symptom(StrEnum):
    """How the last of a finding's commands ends if the fault shows."""

    EXITS_1 = "exits with status 1"
    CRASHES = "dies of a signal"
    HANGS = "never ends"
    DOES_NOT_BUILD = "does not build"
    PERMITTED = "prints Sometimes or Always"


@dataclass(frozen=True)
class Graph:
    """An execution, for drawing: a column of event labels for each thread."""

    threads: tuple[tuple[str, ...], ...]
    edges: tuple[tuple[str, tuple[int, int], tuple[int, int]], ...]
    """Relation name, then (thread, row) of each end."""


@dataclass(frozen=True)
class Finding:
    cause: Cause
    variants: tuple[str, ...]
    """The listed variants that show it."""
    rule: str
    """The rule broken, with its source."""
    detail: str
    """The listing, start state, permitted and observed, for a fixed-width font."""
    case: str
    """The text of a case file."""
    reproducers: Mapping[str, str] = field(default_factory=dict)
    """Stand-alone files by suffix: ".S", ".c", ".litmus"."""
    commands: tuple[str, ...] = ()
    """Shell lines that show the fault without atomcheck."""
    graph: Graph | None = None
    symptom: Symptom = Symptom.EXITS_1
    variables: Mapping[str, str] = field(default_factory=dict)
    """Shell variables that stand for long paths in the commands, such as LINUX, with their values here."""
    versions: tuple[str, ...] | None = None
    """The full version line of each tool. None until the reproducer has been tried."""
    caveat: str = "The reproducer has not been run."
    """Empty once the commands were seen to show the fault."""

    @property
    def title(self) -> str:
        return f"{self.cause.arch} {self.cause.suite}: {self.cause.subject} {self.cause.summary}"

    def also_in(self, variants: Iterable[str]) -> "Finding":
        return replace(self, variants=tuple(dict.fromkeys((*self.variants, *variants))))


def mnemonic_of(variant: str, arch: str) -> str:
    """Strips from a variant's name what only atomcheck adds. On RISC-V a suffix such as `.w` is the manual's own."""
    name = variant.partition("/")[0]
    return name if arch.startswith("riscv") else re.sub(r"\.(w|x|pre|post|thumb)\b", "", name)


def mark_differences(one: str, other: str) -> str:
    """Returns a line of marks under the characters in which two aligned lines differ. A byte is marked whole."""
    one, other, marks = one.ljust(len(other)), other.ljust(len(one)), ""
    for piece in re.finditer(r"\b[0-9a-f]{2}\b|.", one):
        marks += (" " if other.startswith(piece[0], piece.start()) else MARK) * len(piece[0])
    return marks
