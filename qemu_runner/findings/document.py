"""Text and TOML files as people save them, with errors that name the file and line."""

import codecs
import difflib
import re
import tomllib
from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import tomli_w

from cross.errors import BadInput

SIZE_LIMIT = 1 << 20
LONGEST_KEY, MOST_KEY_PARTS = 200, 16
KEY_PART = r"""[ \t]*+(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+"""
DEEP_KEY = re.compile(rf"(?:^[ \t]*+\[{{0,2}}|[{{,])(?:{KEY_PART}\.){{{MOST_KEY_PARTS}}}")
"""The time that TOML's reader takes grows with the square of a key's parts."""
FORMAT = 1
T = TypeVar("T")
KIND_NAMES: dict[type, str] = {
    str: "a string in quotes",
    int: "an integer",
    bool: "true or false",
    list: "a list",
    dict: "a table",
}
LOWER_CASE_ONLY = re.compile(r"= {0,9}(0[XOB]|TRUE\b|FALSE\b)")
"""Values that people type in either case, and TOML knows in one."""
BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path, limit: int = SIZE_LIMIT) -> str:
    """A user's file, in any Unicode encoding and with any line ends."""
    try:
        with path.open("rb") as file:
            raw = file.read(limit + 1)
    except OSError as error:
        raise BadInput(f"{path}: cannot be read: {error.strerror}. Check the path.") from None
    if len(raw) > limit:
        raise BadInput(f"{path}: larger than the limit of {limit >> 20} MiB. Check that it is the right file.")
    unmarked = {0: "utf-16-be", 1: "utf-16-le"}.get(raw[:2].find(0), "utf-8")
    encoding = next((name for mark, name in BYTE_ORDER_MARKS if raw.startswith(mark)), unmarked)
    # A legacy code page is harmless in a comment. Elsewhere the reader meets U+FFFD, and refuses it.
    text = raw.decode(encoding, errors="replace").lstrip("\ufeff").rstrip("\x1a")
    return re.sub(r"\r+\n|\r", "\n", text).replace("\xa0", " ")


@dataclass(frozen=True)
class Table:
    """A TOML table that knows where it stands. Its keys are in lower case."""

    path: Path
    lines: tuple[str, ...]
    data: Mapping[str, Any]
    first_line: int = 1

    def __iter__(self) -> Iterator[str]:
        return iter(self.data)

    def __contains__(self, key: str) -> bool:
        return key in self.data

    def line_of(self, key: str) -> int:
        """Where a key is set, or its table starts; failing that, where this table starts."""
        return next(self._lines_of(key), self.first_line)

    def _lines_of(self, key: str) -> Iterator[int]:
        pattern = re.compile(rf"""(^\s*+\[*+|[{{,.])\s*+["']?{re.escape(key)}["']?\s*[=\].]""", re.IGNORECASE)
        for number in range(self.first_line, len(self.lines) + 1):
            if pattern.search(self.lines[number - 1].partition("#")[0]):
                yield number

    def error(self, key: str, message: str, line_in_value: int | None = None) -> BadInput:
        """An error at a key, or at a line (counted from 1) of its multi-line string."""
        line = self.line_of(key)
        if line_in_value and "\\n" not in self.lines[line - 1]:
            line += line_in_value - (not self.lines[line - 1].endswith(('"""', "'''")))
        return BadInput(f"{self.path}:{line}: {message}")

    def get(self, key: str, kind: type[T], default: T | None = None) -> T:
        """A value of the given type. Without a default the key is required."""
        value = self.data.get(key, default)
        if value is None:
            raise self.error(key, f"`{key}` is missing. Add it, as {KIND_NAMES[kind]}.")
        if type(value) is not kind:
            raise self.error(key, f"`{key}` must be {KIND_NAMES[kind]}.")
        return value

    def choice(self, key: str, options: Collection[str], default: str | None = None) -> str:
        value = self.get(key, str, default).strip()
        for option in options:
            if option.lower() == value.lower():
                return option
        raise self.error(key, f"`{key}` cannot be {value[:60]!r}. Use one of: {', '.join(options)}.")

    def strings(self, key: str, default: list[str] | None = None) -> list[str]:
        """A list of strings, or one string."""
        value = [self.data[key]] if isinstance(self.data.get(key), str) else self.get(key, list, default)
        if not all(isinstance(item, str) for item in value):
            raise self.error(key, f"`{key}` must be a string or a list of strings.")
        return value

    def table(self, key: str) -> "Table":
        """A sub-table; empty if it is absent."""
        return self._nested(self.get(key, dict, {}), self.line_of(key))

    def tables(self, key: str) -> list["Table"]:
        """An array of tables; empty if it is absent."""
        items = self.get(key, list, [])
        if not all(isinstance(item, dict) for item in items):
            raise self.error(key, f"write each entry as a table that starts with [[{key}]].")
        lines = self._lines_of(key)
        return [self._nested(item, next(lines, self.first_line)) for item in items]

    def allow_only(self, *keys: str) -> None:
        for key in self:
            if key not in keys:
                close = difflib.get_close_matches(key, keys, n=1)
                remedy = f"Did you mean `{close[0]}`?" if close else f"Use only: {', '.join(keys)}."
                raise self.error(key, f"unknown key {key[:60]!r}. {remedy}")

    def _nested(self, data: Mapping[str, Any], line: int) -> "Table":
        table = Table(self.path, self.lines, {key.lower(): value for key, value in data.items()}, line)
        for key in (key for key in data if len(key) > LONGEST_KEY):
            place = next((number for number, text in enumerate(self.lines, 1) if key in text), line)
            raise BadInput(f"{self.path}:{place}: a key is longer than the limit of {LONGEST_KEY} characters. Mend it.")
        if len(table.data) < len(data):
            twice = Counter(key.lower() for key in data).most_common(1)[0][0]
            raise table.error(twice, f"`{twice}` is given twice. Keep one.")
        return table


def read_document(path: Path) -> Table:
    """A case file or a file of known deviations."""
    lines = tuple(line.rstrip(" \t") for line in read_text(path).split("\n"))
    for number, text in enumerate(lines, 1):
        if text.count(".") >= MOST_KEY_PARTS and not text.lstrip().startswith("#") and DEEP_KEY.search(text):
            raise BadInput(f"{path}:{number}: a key has more than the limit of {MOST_KEY_PARTS} parts. Mend it.")
    try:
        data = tomllib.loads(LOWER_CASE_ONLY.sub(lambda found: found[0].lower(), "\n".join(lines)))
    except (ValueError, RecursionError) as error:
        place = re.search(r"at line (\d+)", str(error))
        line = place[1] if place else len(lines)
        raise BadInput(f"{path}:{line}: not valid TOML: {str(error)[:200]}. Strings need straight quotes.") from None
    document = Table(path, lines, {})._nested(data, 1)
    if document.get("format", int, FORMAT) != FORMAT:
        raise document.error("format", f"this release reads format {FORMAT} only. Upgrade atomcheck.")
    return document


def write_document(comment: str, data: Mapping[str, Any]) -> str:
    """TOML text that starts with a comment and the format number."""
    heading = "".join(f"# {re.sub(r'[^ -~]', '?', line)}\n" for line in comment.splitlines())
    return heading + tomli_w.dumps({"format": FORMAT, **data}, multiline_strings=True)
