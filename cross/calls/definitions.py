"""Finding the header and line that define a function."""

import os
import re

from cross.cache import cached_json
from cross.calls.implementation import Implementation
from cross.errors import BuildFailed
from model.calls.rows import CallRow

MARKER = re.compile(r'^# (\d+) "(.*)".*\n', re.MULTILINE)
DEFINITION = re.compile(r"^#define (\w+)\(|\b(\w+) ?\([^;(){}]*\)\s*\{", re.MULTILINE)
ORDER_SUFFIX = re.compile(r"_(relaxed|acquire|release|local)$")


def definition_of(implementation: Implementation, row: CallRow) -> str | None:
    """`FILE:LINE (NAME)`, of the port's own version if there is one. Headers that do not preprocess have none."""
    try:
        places = cached_json("definitions", implementation.key, lambda: _index(implementation))
    except BuildFailed:
        return None
    function = row.function.replace("atomic_long", "atomic64" if implementation.word == 8 else "atomic")
    stem = ORDER_SUFFIX.sub("", function)
    ported = [f"arch_{function}", f"arch_{stem}", f"arch_{stem}_relaxed"]
    if function.startswith("smp_"):
        ported.insert(1, f"__{function}")
    names = [name for name in (*ported, f"raw_{function}", row.function) if name in places]
    # Linux has generic fallbacks, some of them under the port's names.
    names.sort(key=lambda name: "/asm/" not in places[name])
    return f"{implementation.shorten(places[names[0]])} ({names[0]})" if names else None


def _index(implementation: Implementation) -> dict[str, str]:
    _, *parts = MARKER.split(implementation.preprocess("", "-dD"))
    places = {}
    for first, file, text in zip(parts[::3], parts[1::3], parts[2::3], strict=True):
        for found in DEFINITION.finditer(text):
            line = int(first) + text.count("\n", 0, found.start())
            places[found[1] or found[2]] = f"{os.path.normpath(file)}:{line}"
    return places
