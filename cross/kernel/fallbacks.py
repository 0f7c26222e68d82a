"""The functions that a tree declares for every port, and that this port leaves out."""

import re
from functools import cache

from cross.cache import cached_json
from cross.calls.implementation import Implementation
from cross.calls.messages import OPTIONAL, own_names
from cross.calls.source import call_text
from cross.errors import BuildFailed


@cache
def not_implemented(linux: Implementation) -> list[str]:
    """Such a function expands to a call of `raw_NAME_not_implemented`, which no error would name: it is void."""
    rows = list({row.function: row for row in linux.rows.values() if OPTIONAL.fullmatch(row.function)}.values())

    def expand() -> list[str]:
        expansions = linux.expand([call_text(row) for row in rows])[-len(rows) :]
        stubs = (re.findall(r"\w+_not_implemented", text) for text in expansions)
        return [row.function for row, found in zip(rows, stubs, strict=True) if own_names(row).intersection(found)]

    try:
        return cached_json("fallbacks", linux.key, expand)
    except BuildFailed:
        return []
