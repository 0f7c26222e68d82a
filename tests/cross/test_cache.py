"""A damaged entry of the cache is made again."""

import shutil
from concurrent.futures import ThreadPoolExecutor

import pytest

from cross.cache import cached

CONTENT = b"what was built"


def replace_with_folder(path):
    path.unlink()
    path.mkdir()


DAMAGES = {
    "truncated": lambda path: path.write_bytes(path.read_bytes()[:-1]),
    "empty": lambda path: path.write_bytes(b""),
    "flipped bit": lambda path: path.write_bytes(bytes([path.read_bytes()[0] ^ 1]) + path.read_bytes()[1:]),
    "lost": lambda path: path.unlink(),
    "a folder": replace_with_folder,
}


@pytest.fixture(autouse=True)
def own_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("ATOMCHECK_CACHE", str(tmp_path / "cache"))


class Maker:
    def __init__(self, inner=""):
        self.inner, self.times = inner, 0

    def __call__(self, path):
        self.times += 1
        file = path / self.inner
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_bytes(CONTENT)
        file.chmod(0o755)


@pytest.mark.parametrize("damage", DAMAGES.values(), ids=DAMAGES)
@pytest.mark.parametrize("inner", ["", "build/include/autoconf.h"], ids=["file", "folder"])
@pytest.mark.parametrize("part", ["entry", "seal"])
def test_damaged_entry_is_made_again_once(damage, inner, part):
    make = Maker(inner)
    entry = cached("kind", 1, make)
    assert (cached("kind", 1, make), make.times) == (entry, 1)
    damage(entry / inner if part == "entry" else entry.with_suffix(".seal"))
    with ThreadPoolExecutor(4) as threads:
        contents = set(threads.map(lambda _: (cached("kind", 1, make) / inner).read_bytes(), range(8)))
    assert (contents, make.times) == ({CONTENT}, 2)


def test_lost_execute_bit():
    cached("kind", 1, Maker()).chmod(0o644)
    assert cached("kind", 1, Maker()).stat().st_mode & 0o100


def test_entry_under_another_name_is_not_trusted():
    one, other = cached("kind", 1, Maker()), cached("kind", 2, lambda path: path.write_text("other"))
    for suffix in ("", ".seal"):
        shutil.copy(other.with_suffix(suffix), one.with_suffix(suffix))
    assert cached("kind", 1, Maker()).read_bytes() == CONTENT


def test_replay_on_a_cache_of_garbage(shell):
    case = shell.write("case.toml", 'arch = "arm"\nsuite = "kernel"\n[[call]]\nfunction = "atomic_inc"\n')
    assert shell("replay", case)[0] == 0
    entries = [path for path in (shell.folder / "cache").glob("*/*") if not path.suffix]
    assert {path.parent.name for path in entries} >= {"elf", "object", "refused"}
    for path in entries:
        path.write_bytes(b"garbage")
    assert shell("replay", case)[0] == 0
