"""The suites as pytest items. The items of one suite and target share a run.

An instruction variant is an item. The other suites have thousands, so there a family is one.
"""

from collections import defaultdict
from dataclasses import replace
from functools import cache
from pathlib import Path

import pytest

from cross.errors import ToolMissing
from qemu_runner.campaign.remembered import remembered_in
from qemu_runner.campaign.replay import Replay
from qemu_runner.campaign.run import run, survey
from qemu_runner.reports.files import save_finding
from qemu_runner.reports.text import finding_text
from qemu_runner.words import some


def items_of(part):
    """Variant names by item. The last has none: it takes the problems that belong to no variant."""
    items = defaultdict(list)
    for variant in part.variants:
        family = variant.family + " (not here)" * bool(variant.skipped)
        items[variant.name if part.suite == "instructions" else family].append(variant.name)
    return items | {"(everything else)": []}


def pytest_generate_tests(metafunc):
    items = [
        pytest.param(
            part, names, id=f"{part.arch}-{part.suite}-{item}", marks=pytest.mark.xdist_group(part.arch + part.suite)
        )
        for part in survey(metafunc.config.atomcheck).parts.values()
        if part.suite in metafunc.config.atomcheck.suites
        for item, names in items_of(part).items()
    ]
    metafunc.parametrize(("part", "variants"), items)


@pytest.fixture(scope="module")
def outcome(request, settings):
    """Runs a suite on a target, with only the variants whose items pytest selected."""
    option, items = request.config.option, request.session.items
    selected = [item.callspec.params for item in items if getattr(item, "originalname", "") == "test_variant"]
    remembered = remembered_in(Path(option.out))

    def place_of(case):
        return Replay(case, settings).arch, Replay(case, settings).suite

    @cache
    def of(arch, suite):
        groups = [each["variants"] for each in selected if (each["part"].arch, each["part"].suite) == (arch, suite)]
        only = frozenset().union(*groups) if all(groups) else None
        chosen = replace(settings, arches=(arch,), suites=(suite,), only=only)
        seconds = option.time and option.time / len(settings.arches) / len(settings.suites)
        earlier = [each for each in remembered if place_of(each.case) == (arch, suite)]
        report = run(chosen, seconds=seconds, remembered=earlier)
        report.strict = option.strict_deviations
        for entry in report.failures:
            save_finding(entry, Path(option.out))
        return report, {each.variant.name: each for each in report.verdicts}

    return of


def belongs(entry, variants, verdicts):
    """A finding that belongs to no item of this run must fail whichever were selected."""
    blamed = {name for finding in (entry.finding, *entry.echoes) for name in finding.variants}
    return bool(blamed & set(variants)) if blamed & verdicts.keys() else True


def test_variant(part, variants, outcome):
    if part.tool_missing:
        raise ToolMissing(part.problems[0])
    report, verdicts = outcome(part.arch, part.suite)
    failures = [entry for entry in report.failures if belongs(entry, variants, verdicts)]
    if failures:
        pytest.fail("\n\n".join([*map(finding_text, failures), f"Seed {report.seed}."]), pytrace=False)
    assert variants or not report.problems
    for status, end in (("known", pytest.xfail), ("skipped", pytest.skip)):
        if such := [name for name in variants if verdicts[name].status == status]:
            end(
                f"{some(such)}: " * (len(variants) > 1)
                + "known deviation: " * (status == "known")
                + verdicts[such[0]].reason
            )
    assert all(verdicts[name].status == "passed" for name in variants)
