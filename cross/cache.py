"""The user's cache of built files, shared safely between processes."""

import fcntl
import hashlib
import os
import tempfile
from collections.abc import Callable
from pathlib import Path

from cross.errors import CannotTest


def cache_root() -> Path:
    if chosen := os.environ.get("ATOMCHECK_CACHE"):
        return Path(chosen).absolute()
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache").absolute() / "atomcheck"


def digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode(errors="backslashreplace")).hexdigest()[:24]


def cached(kind: str, key: object, make: Callable[[Path], object]) -> Path:
    """The file for a key. `make` writes it once, in a scratch folder; it then appears whole."""
    path = cache_root() / kind / digest(key)
    if path.exists():
        return path
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        lock = path.with_suffix(".lock").open("w")
    except OSError as error:
        raise CannotTest(f"cannot write the cache: {error}. Set ATOMCHECK_CACHE to another folder.") from None
    with lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not path.exists():
            with tempfile.TemporaryDirectory(dir=path.parent, prefix="unfinished-") as scratch:
                make(Path(scratch, "made"))
                Path(scratch, "made").rename(path)
        Path(lock.name).unlink(missing_ok=True)
    return path
