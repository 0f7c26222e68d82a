"""Replays every saved case. Each must conform, or show a known deviation."""

from pathlib import Path

import pytest

from atomcheck.plugin.case_files import conclude, replay_report
from atomcheck.plugin.options import options_of
from qemu_runner.findings.document import read_document
from qemu_runner.suites.case import arch_of, suite_of
from qemu_runner.suites.vocabulary import VOCABULARIES, is_among

FOLDER = Path(__file__).parent.parent / "regressions"


def pytest_generate_tests(metafunc):
    settings, cases = options_of(metafunc.config).settings, []
    for path in sorted(FOLDER.rglob("*.toml")):
        case = read_document(path)
        if arch_of(case) in settings.arches and suite_of(case) in settings.suites:
            cases.append(pytest.param(path, id=str(path.relative_to(FOLDER).with_suffix(""))))
    metafunc.parametrize("path", cases)


def test_case(path, pytestconfig):
    report = replay_report(path, options_of(pytestconfig))
    for cause in (entry.finding.cause for entry in report.entries):  # A user must be able to copy any of these.
        words = VOCABULARIES[cause.suite]
        said = ((words.summary, [cause.summary]), (words.when, cause.circumstances), (words.observed, cause.observed))
        assert [text for phrases, texts in said for text in texts or () if not is_among(text, phrases)] == []
    if report.problems and not report.failures:  # Some were found on other tools, such as a Linux tree.
        pytest.skip(report.problems[0])
    conclude(report)
    assert report.programs
