"""What the project's own tests add to atomcheck's pytest plugin.

Fixtures and Hypothesis profiles are in tests/conftest.py, since pytest also loads this file for another project
that runs `--pyargs atomcheck.conformance` from a checkout.
"""

from collections.abc import Generator
from typing import Any

import pytest

from atomcheck.plugin.options import options_of
from atomcheck.plugin.outcomes import cannot_test
from cross.errors import ToolMissing

pytest_plugins = ["atomcheck.plugin"]
collect_ignore_glob = ["*.toml"]
"""The case files under tests/ are inputs of other tests, and some of them must fail."""


def pytest_addoption(parser: pytest.Parser) -> None:
    parser.addoption("--litmus-corpus", metavar="DIR", help="litmus tests, with herd7's answers in expected.jsonl")


def pytest_configure(config: pytest.Config) -> None:
    config.addinivalue_line("markers", "kernel_tree: runs on the Linux tree that --kernel names")
    config.addinivalue_line("markers", "examples: runs the examples of the docs; only with -m, since they take minutes")


def pytest_collection_modifyitems(config: pytest.Config, items: list[pytest.Item]) -> None:
    def is_wanted(item: pytest.Item) -> bool:
        if item.get_closest_marker("kernel_tree"):
            return bool(options_of(config).settings.kernel)
        return not item.get_closest_marker("examples") or "examples" in config.option.markexpr

    config.hook.pytest_deselected(items=[item for item in items if not is_wanted(item)])
    items[:] = filter(is_wanted, items)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call() -> Generator[None, Any, Any]:
    """A test whose tool is not installed skips, and in CI fails."""
    try:
        return (yield)
    except ToolMissing as missing:
        cannot_test(missing)


pytest_runtest_setup = pytest_runtest_call
