"""Version numbers, and which of them have a fix."""

import re
from collections.abc import Sequence

Version = tuple[int, ...]


def parse_version(text: str) -> Version:
    found = re.match(r"\d{1,9}(\.\d{1,9})*", text)
    return tuple(map(int, found[0].split("."))) if found else ()


def is_fixed(version: Version, fixes: Sequence[Version]) -> bool:
    """The newest fix holds for all that follows it. An older one holds on its own branch: 10.0.10 on 10.0."""
    return any(version >= fix and (fix == max(fixes) or version[: len(fix) - 1] == fix[:-1]) for fix in fixes)
