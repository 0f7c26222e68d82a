"""What `--require` and `--baseline` ask for. Without either the item is deselected."""

import pytest

from qemu_runner.campaign.run import survey


def test_demands(settings, pytestconfig):
    demands, results = pytestconfig.atomcheck_demands, survey(settings)
    if unmet := [*demands.unmet_by(results), *demands.unanswered_by(results)]:
        pytest.fail("\n".join(unmet), pytrace=False)
