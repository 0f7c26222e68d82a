"""The functions that a tree declares for every port, and that this port leaves out."""

import json
import re
from pathlib import Path

from cross.cache import cached
from cross.calls.implementation import Implementation
from cross.calls.messages import OPTIONAL, own_names
from cross.calls.source import call_text
from cross.errors import BuildFailed

SEPARATOR = "@@"


def not_implemented(linux: Implementation) -> frozenset[str]:
    """Such a function expands to a call of `raw_NAME_not_implemented`, which no error would name: it is void."""
    rows = list({row.function: row for row in linux.rows.values() if OPTIONAL.fullmatch(row.function)}.values())

    def expand(path: Path) -> None:
        unit = path.with_name("calls.c")
        unit.write_text(linux.prelude + "".join(f"{SEPARATOR} {call_text(row)}\n" for row in rows))
        expansions = linux.toolchain.run([*linux.flags, "-E", "-P", unit]).split(SEPARATOR)[-len(rows) :]
        stubs = (re.findall(r"\w+_not_implemented", text) for text in expansions)
        names = [row.function for row, found in zip(rows, stubs, strict=True) if own_names(row).intersection(found)]
        path.write_text(json.dumps(names))

    try:
        return frozenset(json.loads(cached("fallbacks", linux.key, expand).read_text()))
    except BuildFailed:
        return frozenset()
