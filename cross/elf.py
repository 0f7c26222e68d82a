"""Reading linked code back out of an ELF file."""

import io
import struct
from functools import cached_property
from typing import NamedTuple

from elftools.elf.constants import P_FLAGS
from elftools.elf.elffile import ELFFile
from elftools.elf.sections import Symbol


class Segment(NamedTuple):
    start: int
    size: int
    content: memoryview
    is_writable: bool


class Elf:
    def __init__(self, content: bytes) -> None:
        self.content = content
        self.file = ELFFile(io.BytesIO(content))

    def section(self, name: str) -> bytes:
        """A section's bytes; empty if there is no such section."""
        section = self.file.get_section_by_name(name)
        return bytes(section.data()) if section else b""

    def words(self, name: str) -> list[int]:
        """A section that is a table of 32-bit words."""
        return [word for (word,) in struct.iter_unpack("<I", self.section(name))]

    @cached_property
    def symbol_table(self) -> list[Symbol]:
        tables = self.file.iter_sections("SHT_SYMTAB")
        return [symbol for table in tables for symbol in table.iter_symbols()]  # type: ignore[attr-defined]

    @cached_property
    def symbols(self) -> dict[str, tuple[int, int]]:
        """Address and size by name."""
        return {symbol.name: (symbol["st_value"], symbol["st_size"]) for symbol in self.symbol_table}

    @cached_property
    def functions(self) -> set[str]:
        return {symbol.name for symbol in self.symbol_table if symbol["st_info"]["type"] == "STT_FUNC"}

    @cached_property
    def undefined(self) -> frozenset[str]:
        """The symbols that an object file leaves to others."""
        return frozenset(each.name for each in self.symbol_table if each.name and each["st_shndx"] == "SHN_UNDEF")

    @cached_property
    def defined(self) -> frozenset[str]:
        return frozenset(self.symbols) - self.undefined

    @cached_property
    def segments(self) -> list[Segment]:
        return [
            Segment(each["p_vaddr"], each["p_memsz"], memoryview(each.data()), bool(each["p_flags"] & P_FLAGS.PF_W))
            for each in self.file.iter_segments("PT_LOAD")
        ]

    def file_offset(self, address: int) -> int:
        return int(next(self.file.address_offsets(address)))

    def read(self, address: int, size: int) -> bytes:
        offset = self.file_offset(address)
        return self.content[offset : offset + size]
