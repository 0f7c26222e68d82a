"""Patching a linked program as the kernel patches itself at boot."""

import struct
from collections.abc import Collection, Iterator
from itertools import product
from typing import NamedTuple

from cross.elf import Elf
from model.isa import ISAS

ARM64_ENTRY = struct.Struct("<iiHBB")
RISCV_ENTRY = struct.Struct("<iiHHI")
ARM64_CALLBACK = 1 << 15
ARM64_NOP = 0xD503201F
MRS_SP_EL0, MRS_TPIDR_EL0 = 0xD5384100, 0xD53BD040


class Patch(NamedTuple):
    capability: int
    address: int
    size: int
    replacement: int | None
    """The address of the new instructions; None for no-ops."""


def patches(elf: Elf) -> Iterator[Patch]:
    for at, (old, new, capability, size, _) in _entries(elf, ".altinstructions", ARM64_ENTRY):
        # The one callback that the atomics use is alt_cb_patch_nops.
        replacement = None if capability & ARM64_CALLBACK else at + 4 + new
        yield Patch(capability & ~ARM64_CALLBACK, at + old, size, replacement)
    for at, (old, new, vendor, size, extension) in _entries(elf, ".alternative", RISCV_ENTRY):
        if not vendor:
            yield Patch(extension & 0xFFFF, at + old, size, at + 4 + new)


def apply_alternatives(elf: Elf, capabilities: Collection[int]) -> bytes:
    """The program for a CPU with these capabilities, and fit for user mode."""
    content, arm64 = bytearray(elf.content), elf.file["e_machine"] == "EM_AARCH64"
    for patch in patches(elf) if capabilities else ():
        if patch.capability in capabilities:
            new = [ARM64_NOP] * (patch.size // 4) if patch.replacement is None else _moved(elf, patch, arm64)
            struct.pack_into(f"<{len(new)}I", content, elf.file_offset(patch.address), *new)
    if arm64:  # The kernel keeps its current task in SP_EL0, which a user program cannot read.
        text = next(section for section in elf.file.iter_sections() if section.name == ".text")
        for offset in range(text["sh_offset"], text["sh_offset"] + text["sh_size"], 4):
            (word,) = struct.unpack_from("<I", content, offset)
            if word & ~31 == MRS_SP_EL0:
                struct.pack_into("<I", content, offset, MRS_TPIDR_EL0 | word & 31)
    return bytes(content)


def _entries(elf: Elf, name: str, entry: struct.Struct) -> Iterator[tuple[int, tuple[int, ...]]]:
    if section := elf.file.get_section_by_name(name):
        for index in range(section["sh_size"] // entry.size):
            offset = index * entry.size
            yield section["sh_addr"] + offset, entry.unpack_from(elf.content, section["sh_offset"] + offset)


def _moved(elf: Elf, patch: Patch, arm64: bool) -> list[int]:
    """The new instructions, with each branch that leaves them still aimed at its target."""
    assert patch.replacement is not None
    isa, mnemonics = (ISAS["aarch64"], ("b", "bl")) if arm64 else (ISAS["riscv64"], ("jal",))
    jumps = [variant for mnemonic in mnemonics for variant in isa.by_mnemonic[mnemonic]]
    words = [word for (word,) in struct.iter_unpack("<I", elf.read(patch.replacement, patch.size))]
    for (index, word), jump in product(enumerate(words), jumps):
        if values := jump.decode(word):
            *link, distance = values
            if not 0 <= 4 * index + distance <= patch.size:
                words[index] = jump.encode([*link, distance + patch.replacement - patch.address])
    return words
