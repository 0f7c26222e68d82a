"""Reading linked code back out of an ELF file."""

import io
import struct
from functools import cached_property

from elftools.elf.elffile import ELFFile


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
    def symbols(self) -> dict[str, tuple[int, int]]:
        """Address and size by name."""
        return {
            symbol.name: (symbol["st_value"], symbol["st_size"])
            for table in self.file.iter_sections("SHT_SYMTAB")
            for symbol in table.iter_symbols()  # type: ignore[attr-defined]
        }

    def file_offset(self, address: int) -> int:
        return int(next(self.file.address_offsets(address)))

    def read(self, address: int, size: int) -> bytes:
        offset = self.file_offset(address)
        return self.content[offset : offset + size]
