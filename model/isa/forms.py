"""A short way to write rows that are only ever parsed."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

from model.isa.hart import Access, Hart
from model.isa.operands import Numbers, Operand, Role
from model.isa.rows import Isa, Kind, Variant
from model.isa.syntax import FIELD

ANY_NUMBER = Numbers(-(1 << 63), (1 << 64) - 1)
IMMEDIATE = Operand("imm", Role.OPTION, ANY_NUMBER)


@dataclass(frozen=True)
class Forms:
    """A row whose variants a function yields."""

    make: Callable[[Isa], Iterable[Variant]]

    def variants(self, isa: Isa) -> Iterable[Variant]:
        return self.make(isa)


class Operands:
    """Makes variants that take from these operands the ones that their syntax names, in its order."""

    def __init__(self, *operands: Operand) -> None:
        self.by_name: Mapping[str, Operand] = {operand.name: operand for operand in operands}

    def __call__(
        self,
        syntax: str,
        execute: Callable[..., None],
        kind: Kind = Kind.ARITHMETIC,
        access: Access | None = None,
        writes_back: bool = False,
    ) -> Variant:
        operands = tuple(self.by_name[name] for name, second in FIELD.findall(syntax) if not second)
        return Variant(syntax, operands, execute, kind, access=access, writes_back=writes_back, drawn=False)


def do_nothing(hart: Hart, *values: int) -> None:
    """A hint."""
