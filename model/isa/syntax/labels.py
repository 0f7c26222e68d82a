"""Where a branch goes: to a label, to an address among the pasted lines, or a number of bytes away."""

import re
from contextlib import suppress
from functools import cached_property

from model.isa.arm.operands import is_thumb
from model.isa.encoding import encoded, length_of
from model.isa.operands import read_integer
from model.isa.syntax.spellings import read_instruction
from model.isa.syntax.statements import Source, Statement
from model.isa.templates import SyntaxProblem

END = "the end"
"""A label that no text can name."""


class Labels:
    def __init__(self, source: Source) -> None:
        self.isa, self.statements, self.labels = source.isa, source.statements, source.labels

    def statement_at(self, label: str, here: int) -> int:
        """Where the statement `here` branches to."""
        if label in (END, "."):
            return here if label == "." else len(self.statements)
        if local := re.fullmatch(r"(\d+)([bf])", label):
            places = self.labels.get(local[1], [])
            found = [at for at in places if at <= here][-1:] if local[2] == "b" else [at for at in places if at > here]
        else:
            found = [] if label.isdigit() else self.labels.get(label, [])
        if found:
            return found[0]
        if (address := self._address(label, here)) is None:
            raise SyntaxProblem(
                f"there is no label {label!r}. Put it before the instruction to go on at, or at the end."
            )
        if address in self._addresses:
            return self._addresses.index(address)
        if address > max(self._addresses):
            return len(self.statements)
        raise SyntaxProblem("this branches to a place that is not among these lines. Paste it too, or write a label.")

    def _address(self, label: str, here: int) -> int | None:
        """Of a target that is given as a number: an address where the lines have addresses, or else a distance."""
        if relative := re.fullmatch(r"\.(back|on)\.(\d+)", label):
            return self._addresses[here] + int(relative[2]) * (-1 if relative[1] == "back" else 1)
        if named := re.fullmatch(r"(?:lab|fun|loc|locret|sub)_([0-9a-f]+)", label):
            return int(named[1], 16)
        if (number := read_integer(label)) is None:
            return None
        has_addresses = self._addresses[0] > 0 or self._given_address(here) is not None
        if has_addresses and label.startswith("0x") and abs(number - self._addresses[here]) < max(number, 4096):
            return number
        return self._addresses[here] + number

    def _given_address(self, index: int) -> int | None:
        """Without its encodings, objdump's addresses look like labels."""
        if (address := self.statements[index].address) is None and self._labels_are_addresses:
            return next(int(name, 16) for name, places in self.labels.items() if index in places and _is_hex(name))
        return address

    @cached_property
    def _labels_are_addresses(self) -> bool:
        places = {at for name, each in self.labels.items() if _is_hex(name) for at in each}
        return places >= set(range(len(self.statements)))

    @cached_property
    def _addresses(self) -> list[int]:
        """Of each statement: the one that was pasted, or else that which follows from the statements before it."""
        addresses, following = [], 0
        for index, statement in enumerate(self.statements):
            given = self._given_address(index)
            addresses.append(following if given is None else given)
            following = addresses[-1] + self._length(statement)
        return addresses

    def _length(self, statement: Statement) -> int:
        if statement.words:
            return length_of(self.isa, statement.words[0])
        with suppress(ValueError):
            found = read_instruction(self.isa, with_target_as_word(statement.text), lambda _: 4)
            return len(encoded(self.isa, found))
        return 2 if is_thumb(self.isa) else 4


def relative(distance: int) -> str:
    """A label for the place so many bytes from a branch."""
    return f".back.{-distance}" if distance < 0 else f".on.{distance}"


def _is_hex(name: str) -> bool:
    return re.fullmatch("[0-9a-f]+", name) is not None


def with_target_as_word(text: str) -> str:
    """The row syntax wants a target to be one word, and not `. + 8`, Spike's `pc - 8` or Capstone's `#0x1000`."""
    if found := re.search(r"(?<=[ ,])(?:\.|pc) ?([+-]) ?(\d\w*)$", text):
        distance = read_integer(found[1] + found[2])
        return text if distance is None else text[: found.start()] + relative(distance)
    return re.sub(r"#(?=[^,]*$)", "", text) if re.match(r"(?!bic|bf)[ct]?b", text) else text
