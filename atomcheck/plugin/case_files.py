"""A case file as a test."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from difflib import get_close_matches
from pathlib import Path

import pytest

from atomcheck.plugin.options import PytestOptions, options_of
from atomcheck.plugin.outcomes import ALWAYS, COULD_NOT_TEST, LEFT_OUT, cannot_test, emulator_problem, fail
from cross.errors import BadInput, CannotTest, ToolMissing
from qemu_runner.campaign.rounds import Campaign
from qemu_runner.campaign.run import replay
from qemu_runner.emulator.machines import extensions_of
from qemu_runner.findings.document import read_document, read_text
from qemu_runner.reports.overview import LACKING
from qemu_runner.reports.report import Report, make_report
from qemu_runner.reports.text import finding_text
from qemu_runner.suites.case import arch_of, suite_of

CASE_KEYS = ("arch", "suite", "program", "function", "litmus", "start", "expect", "pages", "thread", "call", "cpu")
KEY = re.compile(r"""[ \t]*+(\[*+)[ \t]*+["']?([\w-]++)["']?[ \t]*+[=:.\]]""")
"""The first part of a key, or of a table's heading. A colon is a common mistake for the equals sign."""
LARGEST_OTHER_FILE = 64 << 20


def is_case_file(path: Path, is_named: bool = False) -> bool:
    """Tells a case from other TOML by the keys at its top level.

    It must know a case with a mistake too, so it does not parse the file, and it allows for a misspelt key.
    A file that the user named is a case unless it is known to be something else, as `*.toml` may well name.
    """
    try:
        lines = [line for line in read_text(path, LARGEST_OTHER_FILE).split("\n") if line.partition("#")[0].strip()]
    except BadInput:
        return True  # Its test will say why it cannot be read.
    keys = _top_level_keys(lines)
    if is_named:
        return path.name != "pyproject.toml" and "deviation" not in keys
    if not keys:
        return bool(lines)
    exact = keys.intersection(CASE_KEYS)
    close = [key for key in keys if get_close_matches(key[:40], CASE_KEYS, cutoff=0.7)]
    return bool(exact) and (len(close) >= 2 or keys <= {*exact, "format"})


def _top_level_keys(lines: list[str]) -> set[str]:
    keys, in_a_table = set(), False
    for found in filter(None, map(KEY.match, lines)):
        is_heading = bool(found[1])
        if is_heading or not in_a_table:
            keys.add(found[2].lower())
        in_a_table |= is_heading
    return keys


class CaseFile(pytest.File):
    def collect(self) -> Iterator[pytest.Item]:
        if not is_case_file(self.path, self.session.isinitpath(self.path)):
            return
        options, item = options_of(self.config), CaseItem.from_parent(self, name=self.path.stem)
        with suppress(BadInput):  # The item will report the mistake.
            case = read_document(self.path)
            arch, suite = arch_of(case), suite_of(case)
            if suite not in options.settings.suites or (options.named_arches and arch not in options.named_arches):
                item.add_marker(LEFT_OUT)
            elif emulator_problem(options.settings, arch):
                item.add_marker(ALWAYS)
        yield item


class CaseItem(pytest.Item):
    def runtest(self) -> None:
        options = options_of(self.config)
        conclude(replay_report(self.path, options))

    def reportinfo(self) -> tuple[Path, int, str]:
        return self.path, 0, self.name


def replay_report(path: Path, options: PytestOptions) -> Report:
    """Runs a case. If it has a mistake, or its tools do not work, the item ends here."""
    settings = options.settings
    try:
        arch = arch_of(read_document(path))
        results = replay(path, settings)
    except BadInput as mistake:
        fail([str(mistake)])
    (part,) = results.parts.values()
    is_named = arch in dict(settings.emulators)
    if problem := emulator_problem(settings, arch):
        cannot_test(problem, is_named)
    if part.tool_missing:
        cannot_test(ToolMissing(part.problems[0]), is_named)
    required = tuple(each for each in options.demands.extensions if each[0] == arch)
    if required:
        results.extensions[arch] = extensions_of(settings, arch)
    demands = replace(options.demands, extensions=required, baseline=())
    return make_report(Campaign([results]), options.strict, demands)


def conclude(report: Report) -> None:
    """Ends the item of a case as the item of a variant would end. It passes only if the case was judged."""
    if report.failures or report.unmet:
        fail([*(finding_text(entry, saved=False) for entry in report.failures), *report.unmet])
    for problem in report.problems:
        if not (report.inconclusive or LACKING.search(problem)):
            cannot_test(CannotTest(problem))
    if report.problems:
        pytest.skip(f"{COULD_NOT_TEST}{report.problems[0]}")
    if report.entries:
        pytest.xfail(report.entries[0].known_as)
