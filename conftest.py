"""pytest's options, fixtures and Hypothesis profiles."""

import argparse
import os
from collections.abc import Generator
from typing import Any, cast

import hypothesis
import pytest

from cross.errors import BadInput, CannotTest, ToolMissing
from qemu_runner.cli.options import DEMANDS, SELECTION, TIME, demands_from, settings_from
from qemu_runner.settings import Settings

IN_CI = os.environ.get("CI", "").lower() not in ("", "0", "false")
DEFAULT_SEED = 1

# With CI set, a profile without a parent would inherit `derandomize`, and a nightly job would repeat itself.
_parent = hypothesis.settings.get_profile("default")
hypothesis.settings.register_profile(
    "quick",
    _parent,
    max_examples=60,
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=[hypothesis.HealthCheck.too_slow],
)
hypothesis.settings.register_profile("thorough", _parent, max_examples=5000, derandomize=False, deadline=None)
hypothesis.settings.load_profile("quick")


def pytest_addoption(parser: pytest.Parser) -> None:
    group = parser.getgroup("atomcheck")
    for flag, details in (SELECTION | DEMANDS).items():
        group.addoption(flag, **details)
    group.addoption("--time", **TIME, help="keep drawing for this long")
    group.addoption("--out", default="atomcheck-findings", metavar="DIR", help="the findings folder")
    group.addoption("--litmus-corpus", metavar="DIR", help="litmus tests, with herd7's answers in expected.jsonl")
    group.addoption("--strict-deviations", action="store_true", help="known deviations fail too; so does --strict")


def pytest_configure(config: pytest.Config) -> None:
    config.addinivalue_line("markers", "kernel_tree: runs on the Linux tree that --kernel names")
    config.addinivalue_line("markers", "xdist_group: items that share one run go to one worker")
    config.option.strict_deviations |= "--strict" in config.invocation_params.args
    if config.option.seed is None:
        config.option.seed = DEFAULT_SEED
    try:
        arguments = argparse.Namespace(**vars(config.option))
        config.atomcheck = chosen = settings_from(arguments)  # type: ignore[attr-defined]
        config.atomcheck_demands = demands_from(arguments, chosen)  # type: ignore[attr-defined]
    except (BadInput, CannotTest) as error:
        raise pytest.UsageError(str(error)) from None
    # Items that share a run must share a process.
    if getattr(config.option, "dist", "no") == "load":
        config.option.dist = "loadgroup"
    if hasattr(config, "workerinput"):
        config.option.loadgroup = True


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config: pytest.Config, items: list[pytest.Item]) -> None:
    for item in items:  # So that -k finds a variant inside its family's item.
        if isinstance(item, pytest.Function) and item.originalname == "test_variant":
            item.extra_keyword_matches.update(cast(list[str], item.callspec.params["variants"]))
    unwanted = {item for item in items if _needs_an_option(item, config.option)}
    config.hook.pytest_deselected(items=list(unwanted))
    items[:] = [item for item in items if item not in unwanted]


def _needs_an_option(item: pytest.Item, option: argparse.Namespace) -> bool:
    if item.name == "test_demands":
        return not (option.require or option.baseline)
    return bool(item.get_closest_marker("kernel_tree")) and not option.kernel


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call() -> Generator[None, Any, Any]:
    return (yield from _skip_if_tool_missing())


@pytest.hookimpl(wrapper=True)
def pytest_runtest_setup() -> Generator[None, Any, Any]:
    return (yield from _skip_if_tool_missing())


def _skip_if_tool_missing() -> Generator[None, Any, Any]:
    try:
        return (yield)
    except ToolMissing as missing:
        reason = str(missing)
    if IN_CI:
        pytest.fail(reason, pytrace=False)
    pytest.skip(reason)


@pytest.fixture(scope="session")
def settings(pytestconfig: pytest.Config) -> Settings:
    """What the command line selected."""
    chosen: Settings = pytestconfig.atomcheck  # type: ignore[attr-defined]
    return chosen
