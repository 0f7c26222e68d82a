"""The user's cache of built files, shared safely between processes.

Beside each entry lies its seal, a checksum. An entry that does not match its seal is made again.
"""

import fcntl
import hashlib
import json
import os
import stat
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TypeVar, cast

from cross.errors import CannotTest

T = TypeVar("T")
LAYOUT = 2
"""Part of every entry's name, so that releases which store entries differently can share a folder."""


def cache_root() -> Path:
    if chosen := os.environ.get("ATOMCHECK_CACHE"):
        return Path(chosen).absolute()
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache").absolute() / "atomcheck"


def digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode(errors="backslashreplace")).hexdigest()[:24]


def cached(
    kind: str, key: object, make: Callable[[Path], object], is_stale: Callable[[Path], bool] = lambda _: False
) -> Path:
    """The file or folder for a key. `make` writes it in a scratch folder; it then appears whole."""
    path = cache_root() / kind / digest(LAYOUT, key)
    if _is_intact(path) and not is_stale(path):
        return path
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        lock = path.with_suffix(".lock").open("w")
    except OSError as error:
        raise CannotTest(f"cannot write the cache: {error}. Set ATOMCHECK_CACHE to another folder.") from None
    with lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not _is_intact(path) or is_stale(path):
            _renew(path, make)
        Path(lock.name).unlink(missing_ok=True)
    return path


def cached_json(kind: str, key: object, compute: Callable[[], T]) -> T:
    """A result that is kept in the cache between runs."""
    return cast(T, json.loads(cached(kind, key, lambda path: path.write_text(json.dumps(compute()))).read_text()))


def _renew(path: Path, make: Callable[[Path], object]) -> None:
    with tempfile.TemporaryDirectory(dir=path.parent, prefix="unfinished-") as scratch:
        made, seal = Path(scratch, "made"), Path(scratch, "seal")
        make(made)
        seal.write_bytes(_seal(path.name, made))
        for new, place in ((made, path), (seal, path.with_suffix(".seal"))):
            # A rename replaces a file at one stroke, but never a folder.
            if os.path.lexists(place) and (new.is_dir() or place.is_dir()):
                place.rename(new.with_suffix(".damaged"))
            new.rename(place)


def _is_intact(path: Path) -> bool:
    try:
        return path.with_suffix(".seal").read_bytes() == _seal(path.name, path)
    except OSError:
        return False


def _seal(name: str, path: Path) -> bytes:
    checksum = hashlib.sha256(name.encode())
    for part in _contents(str(path)):
        checksum.update(b"%d:%b" % (len(part), part))
    return checksum.hexdigest().encode()


def _contents(path: str) -> Iterator[bytes]:
    """All that matters of a file, a link or a folder."""
    mode = os.lstat(path).st_mode
    yield b"%o" % (stat.S_IFMT(mode) | mode & stat.S_IXUSR)
    if stat.S_ISLNK(mode):
        yield os.fsencode(os.readlink(path))
    elif stat.S_ISDIR(mode):
        for name in sorted(os.listdir(path)):
            yield os.fsencode(name)
            yield from _contents(os.path.join(path, name))
    elif stat.S_ISREG(mode):
        with open(path, "rb") as file:
            yield file.read()
