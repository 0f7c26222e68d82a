"""What `--require` and `--baseline` ask for. Without either option the item is deselected."""

import pytest

from atomcheck.plugin.options import options_of
from atomcheck.plugin.outcomes import ALWAYS, LEFT_OUT, fail
from qemu_runner.campaign.run import survey


def pytest_generate_tests(metafunc: pytest.Metafunc) -> None:
    demands, module = options_of(metafunc.config).demands, metafunc.definition.parent
    assert module
    module.add_marker(ALWAYS if demands.extensions or demands.baseline else LEFT_OUT)


def test_demands(pytestconfig: pytest.Config) -> None:
    options = options_of(pytestconfig)
    results = survey(options.settings)
    if unmet := [*options.demands.unmet_by(results), *options.demands.unanswered_by(results)]:
        fail(unmet)


test_demands.__test__ = True  # type: ignore[attr-defined]  # Whatever the project's `python_functions` says.
