"""The suites as pytest items: one for each variant. The items of a suite and target share one run."""

from dataclasses import replace
from functools import cache
from pathlib import Path

import pytest

from cross.errors import ToolMissing
from qemu_runner.campaign.run import run, survey
from qemu_runner.reports.files import save_finding
from qemu_runner.reports.text import finding_text

THE_REST = "(everything else)"
"""The item for a problem, or a finding, that belongs to no listed variant."""


def pytest_generate_tests(metafunc):
    items = [
        pytest.param(
            part, name, id=f"{part.arch}-{part.suite}-{name}", marks=pytest.mark.xdist_group(part.arch + part.suite)
        )
        for part in survey(metafunc.config.atomcheck).parts.values()
        for name in (*(variant.name for variant in part.variants), THE_REST)
    ]
    metafunc.parametrize(("part", "name"), items)


@pytest.fixture(scope="module")
def outcome(request, settings):
    """Runs a suite on a target, with only the variants whose items pytest selected."""
    option, items = request.config.option, request.session.items
    selected = [item.callspec.params for item in items if getattr(item, "originalname", "") == "test_variant"]

    @cache
    def of(arch, suite):
        names = frozenset(each["name"] for each in selected if (each["part"].arch, each["part"].suite) == (arch, suite))
        chosen = replace(settings, arches=(arch,), suites=(suite,), only=None if THE_REST in names else names)
        report = run(chosen, seconds=option.time and option.time / len(settings.arches) / len(settings.suites))
        report.strict = option.strict_deviations
        for entry in report.failures:
            save_finding(entry, Path(option.out))
        return report, {each.variant.name: each for each in report.verdicts}

    return of


def test_variant(part, name, outcome):
    if part.tool_missing:
        raise ToolMissing(part.problems[0])
    report, verdicts = outcome(part.arch, part.suite)
    failures = [
        entry
        for entry in report.failures
        if name in entry.finding.variants or (name == THE_REST and not verdicts.keys() & set(entry.finding.variants))
    ]
    if failures:
        pytest.fail("\n\n".join([*map(finding_text, failures), f"Seed {report.seed}."]), pytrace=False)
    if name == THE_REST:
        assert not report.problems
    elif verdicts[name].status == "known":
        pytest.xfail(f"known deviation: {verdicts[name].reason}")
    elif verdicts[name].status == "skipped":
        pytest.skip(verdicts[name].reason)
    else:
        assert verdicts[name].status == "passed"
