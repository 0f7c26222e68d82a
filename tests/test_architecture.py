"""The layout that docs/architecture.md describes."""

import ast
import re
from collections import defaultdict
from pathlib import Path

import pytest

TOP = Path(__file__).parent.parent
IMPURE = {"os", "io", "pathlib", "subprocess", "shutil", "tempfile", "socket", "multiprocessing", "numpy", "pexpect"}
FORBIDDEN = {
    "model": {"cross", "qemu_runner", "atomcheck", "tests", *IMPURE},
    "cross": {"qemu_runner", "atomcheck", "tests", "pytest"},
    "qemu_runner": {"atomcheck", "tests", "pytest"},
    "atomcheck": {"tests"},
}
SOURCES = [path for package in FORBIDDEN for path in (TOP / package).rglob("*.py")]


def imported(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def top_of(name):
    return name.partition(".")[0]


@pytest.mark.parametrize("package", FORBIDDEN)
def test_imports_point_one_way(package):
    files = list((TOP / package).rglob("*.py"))
    assert files
    assert [(str(path), name) for path in files for name in imported(path) if top_of(name) in FORBIDDEN[package]] == []


def test_only_the_public_interface_of_hypothesis_is_used():
    names = [name for path in SOURCES for name in imported(path) if top_of(name) == "hypothesis"]
    assert names and [name for name in names if re.search(r"\.(internal|vendor|_)", name)] == []


@pytest.mark.parametrize("suite", ["instructions", "calls", "concurrency", "ordering"])
def test_each_suite_has_the_same_files(suite):
    files = {path.stem for path in (TOP / "qemu_runner/suites" / suite).glob("*.py")}
    assert files >= {"planning", "shard", "checker", "blame", "describe", "case", "replay"}


def test_a_class_name_has_one_meaning():
    """The same job may have the same name in each suite and in each architecture. The library mirrors `Outcome`."""
    places = defaultdict(set)
    for path in SOURCES:
        place = re.sub(r"(model/isa)/\w+/.*|(suites)/\w+/.*", r"\1\2", str(path.relative_to(TOP)))
        for node in ast.parse(path.read_text()).body:
            if isinstance(node, ast.ClassDef):
                places[node.name].add(place)
    assert {name: each for name, each in places.items() if len(each) > 1}.keys() == {"Outcome"}
