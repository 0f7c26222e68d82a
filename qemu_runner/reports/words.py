"""Small pieces of wording that all forms of report share."""

import re
import textwrap
from collections.abc import Iterator, Sequence

WIDTH = 80
TOOL_NAMES = {"qemu": "QEMU", "gcc": "GCC", "clang": "Clang", "linux": "Linux", "libgcc": "libgcc"}


def printable(text: str) -> str:
    """Without the control characters by which an emulator's words could steer a terminal or break XML."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]", "?", text)


def plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def some(names: Sequence[str], most: int = 8) -> str:
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def labelled(label: str, text: str, margin: int) -> str:
    """Wrapped, with the label in the left margin."""
    return textwrap.fill(
        text,
        WIDTH,
        initial_indent=label.ljust(margin),
        subsequent_indent=" " * margin,
        break_long_words=False,
        break_on_hyphens=False,
    )


def table(heading: Sequence[str], rows: Sequence[Sequence[str]]) -> Iterator[str]:
    widths = [max(map(len, column)) for column in zip(heading, *rows, strict=True)]
    for row in (heading, *rows):
        yield "  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip()
