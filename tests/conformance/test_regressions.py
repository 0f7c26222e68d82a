"""Replays every saved case. Each must conform, or show a known deviation."""

from pathlib import Path

import pytest

from qemu_runner.campaign.rounds import Campaign
from qemu_runner.campaign.run import replay
from qemu_runner.emulator.command import find_emulator
from qemu_runner.findings.document import read_document
from qemu_runner.reports.report import make_report
from qemu_runner.reports.text import finding_text
from qemu_runner.settings import ARCHES, SUITES
from qemu_runner.suites.vocabulary import VOCABULARIES, is_among

FOLDER = Path(__file__).parent.parent / "regressions"


def pytest_generate_tests(metafunc):
    settings, cases = metafunc.config.atomcheck, []
    for path in sorted(FOLDER.rglob("*.toml")):
        document = read_document(path)
        arch, suite = document.choice("arch", ARCHES), document.choice("suite", SUITES, "instructions")
        if arch in settings.arches and suite in settings.suites:
            cases.append(pytest.param(path, arch, id=str(path.relative_to(FOLDER).with_suffix(""))))
    metafunc.parametrize(("path", "arch"), cases)


def test_case(path, arch, settings, pytestconfig):
    find_emulator(settings, arch), settings.toolchain(arch)  # A missing tool is not the case's fault.
    report = make_report(Campaign([replay(path, settings)]), pytestconfig.option.strict_deviations)
    for cause in (entry.finding.cause for entry in report.entries):  # A user must be able to copy any of these.
        words = VOCABULARIES[cause.suite]
        said = ((words.summary, [cause.summary]), (words.when, cause.circumstances), (words.observed, cause.observed))
        assert [text for phrases, texts in said for text in texts or () if not is_among(text, phrases)] == []
    if report.failures:
        pytest.fail("\n\n".join(finding_text(entry, saved=False) for entry in report.failures), pytrace=False)
    if report.problems:
        pytest.skip(report.problems[0])
    if report.entries:
        pytest.xfail(report.entries[0].known_as)
    assert report.programs
