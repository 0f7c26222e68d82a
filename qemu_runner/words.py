"""Small pieces of wording and layout that the suites, the reports and the commands share."""

import re
import textwrap
from collections.abc import Iterator, Sequence

WIDTH = 80


def printable(text: str) -> str:
    """Replaces the control characters by which an emulator's output could steer a terminal or break XML."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]", "?", text)


def plural(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def some(names: Sequence[str], most: int = 8) -> str:
    """Lists the first few names and counts the rest."""
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def wrap(text: str, width: int, first: str = "", rest: str = "") -> list[str]:
    """Breaks text into lines, but never inside a name or an option. `first` and `rest` start the lines."""
    return textwrap.wrap(
        text, width, initial_indent=first, subsequent_indent=rest, break_long_words=False, break_on_hyphens=False
    )


def labelled(label: str, text: str, margin: int) -> str:
    """Wraps text for the terminal, with a label in its left margin."""
    return "\n".join(wrap(text, WIDTH, label.ljust(margin), " " * margin))


def table(heading: Sequence[str], rows: Sequence[Sequence[str]]) -> Iterator[str]:
    widths = [max(map(len, column)) for column in zip(heading, *rows, strict=True)]
    for row in (heading, *rows):
        yield "  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip()
