"""Relations between the events of one execution, with the operators of herd7's cat language.

`a @ b` is cat's `a ; b`. A set is its identity relation, so cat's `[R] ; po ; [W]` reads `R @ po @ W`.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import cache


class Relation:
    """A square matrix of bits in one integer: bit `a * size + b` relates a to b."""

    __slots__ = ("bits", "size")

    def __init__(self, size: int, bits: int = 0) -> None:
        self.size, self.bits = size, bits

    @staticmethod
    def of(size: int, pairs: Iterable[tuple[int, int]]) -> Relation:
        bits = 0
        for a, b in pairs:
            bits |= 1 << a * size + b
        return Relation(size, bits)

    @staticmethod
    def less_than(size: int) -> Relation:
        return Relation(size, sum((1 << size) - (2 << a) << a * size for a in range(size)))

    def __iter__(self) -> Iterator[tuple[int, int]]:
        return (divmod(bit, self.size) for bit in members(self.bits))

    def __bool__(self) -> bool:
        return self.bits != 0

    def __or__(self, other: Relation) -> Relation:
        return Relation(self.size, self.bits | other.bits)

    def __and__(self, other: Relation) -> Relation:
        return Relation(self.size, self.bits & other.bits)

    def __sub__(self, other: Relation) -> Relation:
        return Relation(self.size, self.bits & ~other.bits)

    def __matmul__(self, other: Relation) -> Relation:
        size, bits = self.size, 0
        if self.bits and other.bits:
            row, column = _masks(size)
            # Column k times row k is every pair that is joined through k.
            for k in range(size):
                bits |= (self.bits >> k & column) * (other.bits >> k * size & row)
        return Relation(size, bits)

    def inverse(self) -> Relation:
        return Relation.of(self.size, ((b, a) for a, b in self))

    def range(self) -> Relation:
        return Relation.of(self.size, ((b, b) for _, b in self))

    def closure(self) -> Relation:
        """The transitive closure, by Warshall's algorithm."""
        size, bits = self.size, self.bits
        row, column = _masks(size)
        for k in range(size):
            bits |= (bits >> k & column) * (bits >> k * size & row)
        return Relation(size, bits)


def union(first: Relation, *others: Relation) -> Relation:
    for other in others:
        first |= other
    return first


def empty(relation: Relation) -> bool:
    return not relation


def acyclic(relation: Relation) -> bool:
    closure, size = relation.closure().bits, relation.size
    return not any(closure >> a * size + a & 1 for a in range(size))


def members(bits: int) -> Iterator[int]:
    """The positions of the ones."""
    while bits:
        yield (bits & -bits).bit_length() - 1
        bits &= bits - 1


@cache
def _masks(size: int) -> tuple[int, int]:
    """The first row and the first column."""
    return (1 << size) - 1, sum(1 << a * size for a in range(size))
