"""The suites as pytest items. The items of one suite and target share a run.

An instruction variant is an item. The other suites have thousands of variants, so there a family is one.
"""

from collections import defaultdict
from dataclasses import replace
from functools import cache

import pytest

from atomcheck.plugin.options import options_of
from atomcheck.plugin.outcomes import ALWAYS, cannot_test, emulator_problem, fail
from cross.errors import BadInput, CannotTest, ToolMissing
from qemu_runner.campaign.part import Part
from qemu_runner.campaign.remembered import remembered_in
from qemu_runner.campaign.run import run, survey
from qemu_runner.campaign.workers import Stopped
from qemu_runner.reports.files import save_finding
from qemu_runner.reports.report import Report
from qemu_runner.reports.text import finding_text
from qemu_runner.settings import Settings
from qemu_runner.suites.case import arch_of, suite_of
from qemu_runner.words import some

REST = "(everything else)"
"""The item without a variant. It takes the problems that belong to none."""


def pytest_generate_tests(metafunc: pytest.Metafunc) -> None:
    settings, items = options_of(metafunc.config).settings, []
    try:
        parts = [part for part in survey(settings).parts.values() if part.suite in settings.suites]
    except (BadInput, Stopped) as problem:
        fail([str(problem)])
    for part in parts:
        for name, variants in _variants_by_item(part).items():
            marks = [pytest.mark.xdist_group(part.arch + part.suite)]
            if name == REST and _problem_of(part, settings):
                marks.append(getattr(pytest.mark, ALWAYS))
            items.append(pytest.param(part, variants, id=f"{part.arch}-{part.suite}-{name}", marks=marks))
    metafunc.parametrize(("atomcheck_part", "atomcheck_variants"), items)


def test_variant(atomcheck_part: Part, atomcheck_variants: list[str], request: pytest.FixtureRequest) -> None:
    part, variants, settings = atomcheck_part, atomcheck_variants, options_of(request.config).settings
    if not variants and (problem := _problem_of(part, settings)):
        cannot_test(problem, part.arch in dict(settings.emulators))
    report = _shared_run(request.session, part.arch, part.suite)
    if isinstance(report, str):
        fail([report])
    verdicts = {each.variant.name: each for each in report.verdicts}
    failures = []
    for entry in report.failures:
        blamed = {name for _, _, name in entry.places()} & verdicts.keys()
        if not blamed or blamed & set(variants):  # One that belongs to no item must fail whichever were selected.
            failures.append(entry)
    if failures:
        fail([*map(finding_text, failures), f"Seed {report.seed}."])
    problems = [each for run_part in report.parts for each in run_part.problems] if variants else report.problems
    if problems:
        cannot_test(CannotTest(" ".join(problems)))
    for status, end, heading in (("known", pytest.xfail, "known deviation: "), ("skipped", pytest.skip, "")):
        if names := [name for name in variants if verdicts[name].status == status]:
            which = f"{some(names)}: " if len(variants) > 1 else ""
            end(f"{which}{heading}{verdicts[names[0]].reason}")
    assert all(verdicts[name].status == "passed" for name in variants)


test_variant.__test__ = True  # type: ignore[attr-defined]  # Whatever the project's `python_functions` says.


def _variants_by_item(part: Part) -> dict[str, list[str]]:
    items = defaultdict(list)
    for variant in part.variants:
        family = f"{variant.family} (not here)" if variant.skipped else variant.family
        items[variant.name if part.suite == "instructions" else family].append(variant.name)
    return {**items, REST: []}


def _problem_of(part: Part, settings: Settings) -> CannotTest | None:
    """Returns what keeps a suite from running, in whole or in part. Compiled code is judged without an emulator."""
    if part.problems:
        return ToolMissing(part.problems[0]) if part.tool_missing else CannotTest(part.problems[0])
    return emulator_problem(settings, part.arch)


@cache
def _shared_run(session: pytest.Session, arch: str, suite: str) -> Report | str:
    """Runs a suite on a target, with only the variants whose items pytest selected. A string says why it could not."""
    options = options_of(session.config)
    settings = options.settings
    selected = [
        params["atomcheck_variants"]
        for params in (item.callspec.params for item in session.items if hasattr(item, "callspec"))
        if (part := params.get("atomcheck_part")) and (part.arch, part.suite) == (arch, suite)
    ]
    only = None if [] in selected else frozenset(name for variants in selected for name in variants)
    seconds = options.seconds and options.seconds / len(settings.arches) / len(settings.suites)
    try:
        earlier = [r for r in remembered_in(options.out) if (arch_of(r.case), suite_of(r.case)) == (arch, suite)]
        report = run(replace(settings, arches=(arch,), suites=(suite,), only=only), seconds=seconds, remembered=earlier)
    except (BadInput, Stopped) as problem:
        return str(problem)
    report.strict = options.strict
    for entry in report.failures:
        save_finding(entry, options.out)
    return report
