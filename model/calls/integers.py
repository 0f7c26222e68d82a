"""C's integer types. Unlike in model.bits, a value of a signed type may be negative."""

from typing import NamedTuple

from model import bits


class Integer(NamedTuple):
    size: int
    signed: bool

    def __str__(self) -> str:
        return f"{'s' if self.signed else 'u'}{8 * self.size}"

    def convert(self, value: int) -> int:
        """As assignment to this type does."""
        return bits.signed(value, self.size) if self.signed else value & bits.mask(self.size)

    def load(self, memory: bytes, offset: int) -> int:
        return int.from_bytes(memory[offset : offset + self.size], "little", signed=self.signed)

    def store(self, memory: bytes, offset: int, value: int) -> bytes:
        stored = (value & bits.mask(self.size)).to_bytes(self.size, "little")
        return memory[:offset] + stored + memory[offset + self.size :]


U8, S32, S64, U64, U128 = Integer(1, False), Integer(4, True), Integer(8, True), Integer(8, False), Integer(16, False)
