"""The pytest plugin. It adds atomcheck's options, and collects case files as tests. docs/pytest.md describes it.

It has no entry point, so it loads only by `-p atomcheck.plugin` or `pytest_plugins = ["atomcheck.plugin"]`.
It holds no assertion, and a conftest.py may import it first: PYTEST_DONT_REWRITE.
"""

import os
from collections.abc import Generator
from pathlib import Path

import pytest

from atomcheck.plugin import options
from atomcheck.plugin.case_files import CaseFile
from atomcheck.plugin.outcomes import ALWAYS, COULD_NOT_TEST, LEFT_OUT

_restart_with = pytest.StashKey[list[str]]()


def pytest_addoption(parser: pytest.Parser, pluginmanager: pytest.PytestPluginManager) -> None:
    options.add_long_names(parser)
    if any(name.endswith("conftest.py") for name, _ in pluginmanager.list_name_plugin()):
        options.add_short_names(parser)  # A conftest.py asked for the plugin, so the next hook comes too late.


@pytest.hookimpl(wrapper=True)
def pytest_load_initial_conftests(
    early_config: pytest.Config, parser: pytest.Parser, args: list[str]
) -> Generator[None]:
    """Lets the project's conftest.py take its own option names first.

    pytest chooses its rootdir and its configuration file before it loads a plugin, and so takes the PATH of
    `--qemu PATH` for a folder of tests. In that case it is started again, with `--qemu=PATH`.
    """
    given = list(early_config.invocation_params.args)
    joined = options.join_paths(given)
    if joined != given and not os.environ.get("PYTEST_XDIST_WORKER"):
        early_config.stash[_restart_with] = joined
        early_config.known_args_namespace.noconftest = True
        args.clear()
    yield
    options.add_short_names(parser)


@pytest.hookimpl(tryfirst=True)
def pytest_cmdline_main(config: pytest.Config) -> int | None:
    if _restart_with not in config.stash:
        return None
    return pytest.main(config.stash[_restart_with], config.invocation_params.plugins)


def pytest_configure(config: pytest.Config) -> None:
    options.read_options(config)
    config.addinivalue_line("python_files", "atomcheck/conformance/test_*.py")
    config.addinivalue_line("markers", f"{ALWAYS}: an item of atomcheck's that -k and -m cannot deselect")
    config.addinivalue_line("markers", f"{LEFT_OUT}: an item that atomcheck's options deselect")
    config.addinivalue_line("markers", "xdist_group: items that share one run go to one worker")
    # Items that share a run must share a process. Other tests are spread as before.
    if getattr(config.option, "dist", "no") == "load":
        config.option.dist = "loadgroup"
    if hasattr(config, "workerinput"):
        config.option.loadgroup = True


def pytest_report_header(config: pytest.Config) -> str:
    return f"atomcheck: seed {options.options_of(config).settings.seed}"


def pytest_ignore_collect(collection_path: Path, config: pytest.Config) -> bool | None:
    """The findings folder is searched for cases only if it is named on the command line."""
    return True if collection_path == options.options_of(config).out else None


def pytest_collect_file(file_path: Path, parent: pytest.Collector) -> CaseFile | None:
    return CaseFile.from_parent(parent, path=file_path) if file_path.suffix.lower() == ".toml" else None


@pytest.hookimpl(wrapper=True)
def pytest_collection_modifyitems(config: pytest.Config, items: list[pytest.Item]) -> Generator[None]:
    """Hides from -k and -m the items that say why nothing can be checked, so that they are never deselected."""
    left_out = [item for item in items if item.get_closest_marker(LEFT_OUT)]
    always = [item for item in items if item.get_closest_marker(ALWAYS)]
    hidden = {*left_out, *always}
    items[:] = [item for item in items if item not in hidden]
    config.hook.pytest_deselected(items=left_out)
    for item in items:  # So that -k finds a variant inside its family's item.
        if hasattr(item, "callspec"):
            item.extra_keyword_matches.update(item.callspec.params.get("atomcheck_variants", ()))
    yield
    items[:0] = always


def pytest_terminal_summary(terminalreporter: pytest.TerminalReporter) -> None:
    """pytest shows no reason for a skip unless it is asked to, and a missing tool must not go unnoticed."""
    skips = (report.longrepr for report in terminalreporter.stats.get("skipped", ()))
    reasons = (skip[2].removeprefix("Skipped: ") for skip in skips if isinstance(skip, tuple))
    for reason in dict.fromkeys(reason for reason in reasons if reason.startswith(COULD_NOT_TEST)):
        terminalreporter.write_line(reason, yellow=True, bold=True)
