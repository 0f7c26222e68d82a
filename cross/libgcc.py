"""Which libgcc a compiler links with. Clang has none of its own, so its version says nothing of this."""

import re
from functools import cache
from pathlib import Path

from cross.toolchain import Toolchain

MAKER = re.compile(rb"GCC: \([^\0]*\) (\d+(?:\.\d+)+)")


@cache
def libgcc_version(toolchain: Toolchain) -> str | None:
    """None if the compiler uses another runtime library, or nothing tells."""
    library = Path(toolchain.run(["-print-libgcc-file-name"]).strip())
    if library.name != "libgcc.a" or not library.is_file():
        return None
    # Distributions strip the archives, but not the start files that were built with them.
    for path in (library, *sorted(library.parent.glob("crt*.o"))):
        if found := MAKER.search(path.read_bytes()):
            return found[1].decode()
    folder = library.resolve().parent.name
    return folder if re.fullmatch(r"\d+(\.\d+)*", folder) else None
