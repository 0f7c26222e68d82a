"""The layout that docs/architecture.md describes."""

import ast
from pathlib import Path

import pytest

TOP = Path(__file__).parent.parent
IMPURE = {"os", "io", "pathlib", "subprocess", "shutil", "tempfile", "socket", "multiprocessing", "numpy", "pexpect"}
FORBIDDEN = {
    "model": {"cross", "qemu_runner", "tests", *IMPURE},
    "cross": {"qemu_runner", "tests", "pytest"},
    "qemu_runner": {"tests", "pytest"},
}


def imported(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield node.module.partition(".")[0]


@pytest.mark.parametrize("package", FORBIDDEN)
def test_imports_point_one_way(package):
    files = list((TOP / package).rglob("*.py"))
    assert files
    assert [(str(path), name) for path in files for name in imported(path) if name in FORBIDDEN[package]] == []
