"""Reading machine code back as instructions, through objdump and then the rows' own parser."""

import re
import shutil
from bisect import bisect_right
from contextlib import suppress
from functools import cache, cached_property
from pathlib import Path
from typing import NamedTuple

from cross.abi import ABIS
from cross.elf import Elf
from cross.errors import CannotTest, ToolMissing
from cross.toolchain import TARGETS
from cross.tools import capture
from model.isa import ISAS
from model.isa.encoding import decode
from model.isa.hart import BeyondModel
from model.isa.program import Instruction
from model.isa.syntax import SyntaxProblem, parse_instruction, show
from model.memory.contracts.calling import Image
from model.memory.events import Location

LINE = re.compile(r"^ *([0-9a-f]+):\t([0-9a-f ]+)\t(.*)", re.MULTILINE)
LABEL = re.compile(r"^([0-9a-f]+) <(.*)>:", re.MULTILINE)
COMMENT = re.compile(r"\s+(# |//|@|; ).*")
RAW_WORD = (".4byte", ".word", ".insn", ".inst")
SKIPPED = ("system_call", "mask_interrupts", "restore_interrupts")
"""The guest's own functions, which stand in for masking interrupts. They order nothing."""


class ObjdumpLine(NamedTuple):
    encoding: str
    text: str


class Disassembly:
    """A linked program as objdump shows it."""

    def __init__(self, arch: str, path: Path) -> None:
        self.arch, self.elf = arch, Elf(path.read_bytes())
        done = capture([objdump(arch), "-d", "-z", path])
        if done.returncode:
            raise CannotTest(f"cannot disassemble {arch} code: {done.stderr.strip()}")
        self.lines = {
            int(at, 16): ObjdumpLine(raw.replace(" ", ""), text) for at, raw, text in LINE.findall(done.stdout)
        }
        self.labels = {int(at, 16): name for at, name in LABEL.findall(done.stdout)}
        self.entries = {name: at for at, name in self.labels.items()}
        self._starts = sorted(self.labels)
        self._fetched: dict[int, tuple[Instruction, int]] = {}

    @cached_property
    def image(self) -> Image:
        """The program as it is once it has started."""
        image = Image(self.arch, self.fetch, self.read)
        if "set_up_implementation" in self.entries:
            image.start_up(self.entries["set_up_implementation"])
        return image

    def entry(self, name: str) -> int:
        """objdump shows only one of the names that an address has."""
        return self.entries.get(name) or self.elf.symbols[name][0] & ~1

    def text(self, address: int) -> str:
        encoding, text = self.lines[address]
        # objdump may not know an atomic or a hint, which have only register operands. Other raw words may be data.
        known = decode(ISAS[self.arch], int(encoding, 16)) if text.startswith(RAW_WORD) else None
        if known and all(operand.is_register for operand in known.variant.operands):
            return show(known)
        return " ".join(COMMENT.sub("", text).split())

    def function_at(self, address: int) -> range:
        after = bisect_right(self._starts, address)
        return range(self._starts[after - 1], (self._starts[after:] or [max(self.lines) + 1])[0])

    def fetch(self, address: int) -> tuple[Instruction, int]:
        if address not in self._fetched:
            if address not in self.lines:
                raise BeyondModel(f"it jumps to {address:#x}, where there is no code")
            text = ABIS[self.arch].ret if self.labels.get(address) in SKIPPED else self.text(address)
            following = address + len(self.lines[address].encoding) // 2
            self._fetched[address] = parse_line(self.arch, text), following
        return self._fetched[address]

    def read(self, location: Location) -> int:
        for start, size, content, _ in self.elf.segments:
            if location.lies_in(Location(start, size)):
                return int.from_bytes(content[location.address - start :][: location.size], "little")
        raise BeyondModel(f"it accesses {location.address:#x}, where there is no data")


def objdump(arch: str) -> str:
    triple = TARGETS[arch].gcc_triple
    if found := shutil.which(f"{triple}-objdump"):
        return found
    raise ToolMissing(f"{triple}-objdump was not found. Run `atomcheck setup`, or install binutils-{triple}.")


@cache
def parse_line(arch: str, text: str) -> Instruction:
    plain = re.sub(r" <.*", "", text)
    if arch == "arm" and re.match(r"it[te]* ", plain):
        plain = "nop"  # objdump already puts the conditions of an IT block on its instructions.
    try:
        return parse_instruction(ISAS[arch], plain, _address)
    except SyntaxProblem:
        raise BeyondModel(f"the interpreter does not know the instruction `{text}`") from None


def _address(text: str) -> int | None:
    with suppress(ValueError):
        return int(text, 16)
    return None
