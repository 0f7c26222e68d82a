"""A function's machine code, in a form that does not depend on where it was linked."""

import re
from functools import lru_cache
from typing import NamedTuple

from elftools.elf.constants import P_FLAGS

from cross.disassembly import SKIPPED, Disassembly

TARGET = re.compile(r"\b([0-9a-f]+) <[^>]*>")
OFFSET = re.compile(r"(?<=[ ,#])-?(0x[0-9a-f]+|[0-9]+)(?=[(\]]|$)")
PAGE = 4096
REACH = 256
"""Bytes from the upper half of an address to the instruction that completes it."""
JUMPS = re.compile(r"(b(?!ic|f)|j|cbn?z|tbn?z)")
CALLS = re.compile(r"(bl|blx|blr|jal|jalr) ")
DEAD_ENDS = re.compile(
    r"(b|b\.[wn]|j|jr|br|bx|ret|retaa|brk|ebreak|udf)( |$)|(pop|ldm\w*)(\.w)? .*\bpc\}|(ldr|mov) pc,"
)


class Step(NamedTuple):
    text: str
    successors: tuple[int, ...]
    """Positions in the listing."""


Listing = tuple[Step, ...]


def listing_of(program: Disassembly, symbol: str) -> Listing:
    """All that can be reached from the entry: helpers are in it, and an alternative that is patched out is not."""
    reached: dict[int, tuple[str, list[int]]] = {}
    waiting = [program.entries[symbol]]
    while waiting:
        address = waiting.pop()
        if address not in reached:
            reached[address] = _read(program, address)
            waiting += reversed(reached[address][1])
    positions = {address: position for position, address in enumerate(reached)}
    return tuple(
        Step(
            text.replace("@", f"L{positions[following[-1]]}" if following else ""),
            tuple(map(positions.__getitem__, following)),
        )
        for text, following in reached.values()
    )


def shown(listing: Listing) -> list[str]:
    labels = {label for step in listing for label in re.findall(r"\bL\d+$", step.text)}
    return [
        f"{f'L{position}:' if f'L{position}' in labels else '':<5}{step.text}" for position, step in enumerate(listing)
    ]


def _read(program: Disassembly, address: int) -> tuple[str, list[int]]:
    """An instruction, with @ for where it jumps to; then the addresses that can follow it, that one last."""
    line, text = program.lines[address], program.text(address)
    after = address + len(line.encoding) // 2
    following = [] if DEAD_ENDS.match(text) or after not in program.lines else [after]
    # The offsets in a far call, or in a reference to data, depend on the layout.
    if _starts_address(program, line.text) or _completes_address(program, address, text):
        text = OFFSET.sub("...", text)
    found = TARGET.search(line.text)
    if not (found and JUMPS.match(text) and (target := int(found[1], 16)) in program.lines):
        return TARGET.sub("...", text), following
    jump = TARGET.sub("", text) if TARGET.search(text) else f"{text.split()[0]} "
    if program.labels.get(target) in SKIPPED:
        return jump + program.labels[target], following
    return f"{jump}@", [*following, target]


@lru_cache(maxsize=2)
def _data(program: Disassembly) -> list[tuple[int, int]]:
    segments = program.elf.file.iter_segments("PT_LOAD")
    return [(each["p_vaddr"], each["p_memsz"]) for each in segments if each["p_flags"] & P_FLAGS.PF_W]


def _starts_address(program: Disassembly, text: str) -> bool:
    if text.startswith("lui"):  # It also makes constants, which seldom look like an address in the data.
        page = int(text.rpartition(",")[2], 16) << 12
        return any(-PAGE < page - start < size + PAGE for start, size in _data(program))
    return text.startswith(("auipc", "adrp"))


def _completes_address(program: Disassembly, address: int, text: str) -> bool:
    """Whether it reads a register that has just got the upper half of an address."""
    if not OFFSET.search(text):
        return False
    sources = set(re.findall(r"\w+", text.partition(",")[2] or text))
    for earlier in range(address - 2, address - REACH, -2):
        if earlier in program.lines:
            _, register, *_ = *re.findall(r"[\w.]+", program.lines[earlier].text), "", ""
            if register in sources and _starts_address(program, program.lines[earlier].text):
                return True
            sources.discard(register)
        if earlier in program.labels or not sources:
            break
    return False
