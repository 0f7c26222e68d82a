"""What the case files of all suites share. docs/cases.md describes the format."""

import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from qemu_runner.findings.document import Table, write_document
from qemu_runner.findings.finding import Finding
from qemu_runner.settings import ARCHES, SUITES

COMMON_KEYS = ("format", "suite", "arch")


def case_of(finding: Finding) -> Table:
    """Rows cannot be pickled, so this is how a program gets to the process that shrinks it."""
    return Table(Path("case"), tuple(finding.case.split("\n")), tomllib.loads(finding.case))


def suite_of(case: Table) -> str:
    return case.choice("suite", SUITES, "instructions")


def arch_of(case: Table, *own_keys: str) -> str:
    """The target. Given a suite's own keys, it also refuses every other key."""
    if own_keys:
        case.allow_only(*COMMON_KEYS, *own_keys)
    return case.choice("arch", ARCHES)


def read_bytes(table: Table, key: str, most: int) -> bytes:
    """Bytes in hex, or none if the key is absent."""
    try:
        data = bytes.fromhex(re.sub(r"(?i)\b0x|[,\s]", "", table.get(key, str, "")))
    except ValueError:
        raise table.error(key, f'`{key}` must be bytes of two hex digits each, such as "01 ff".') from None
    if len(data) > most:
        raise table.error(key, f"`{key}` is longer than the {most} bytes that there are. Shorten it.")
    return data


def read_integer(table: Table, key: str, value: object, size: int) -> int:
    """The bits of a value that `key` holds, which may be signed, and in quotes since TOML stops at 63 bits."""
    if isinstance(value, str) and re.fullmatch(r"(?i)\s*[+-]?(0[xob])?[\da-f_]{1,200}\s*", value):
        try:
            value = int(value.replace("_", ""), 0)
        except ValueError:
            value = None
    if type(value) is not int:
        raise table.error(key, f"`{key}` takes an integer, or a string that holds one.")
    if not -(1 << 8 * size - 1) <= value < 1 << 8 * size:
        raise table.error(key, f"the value does not fit the {8 * size} bits of `{key}`. Make it smaller.")
    return value % (1 << 8 * size)


def write_case(comment: str, suite: str, arch: str, keys: Mapping[str, Any]) -> str:
    return write_document(comment, {"suite": suite, "arch": arch, **keys})
