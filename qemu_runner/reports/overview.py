"""A run on one screen: the table and the few lines that the terminal and the HTML page both open with."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence

from qemu_runner.campaign.part import WHOLE_SUITE
from qemu_runner.reports.entries import ReportEntry
from qemu_runner.reports.report import Report
from qemu_runner.settings import ARCHES, SUITES
from qemu_runner.words import WIDTH, plural, some

MARGIN = 13
LACKING = re.compile(r" does not run (.+?)\.(?: |$)")
REMEDY = re.compile(r"(?<=\. )(?:Try|Run|Install|Check|Name)\b.*")
"""A reason gives its cause, and then says what to do."""


def checked_table(report: Report) -> list[list[str]]:
    """Returns a heading, and for each suite how many variants were checked on each target and how many failed."""
    counts = report.counts()
    arches = [arch for arch in ARCHES if any((arch, suite) in counts for suite in SUITES)]
    rows = [["checked", *arches]]
    for suite in (suite for suite in SUITES if any((arch, suite) in counts for arch in arches)):
        cells = [counts.get((arch, suite), Counter()) for arch in arches]
        rows.append([suite, *map(_checked, cells)])
        if any(cell["failed"] for cell in cells):
            rows.append(["  failed", *(f"{cell['failed']:,}" if cell["failed"] else "-" for cell in cells)])
    return rows if counts else []


def overview_lines(report: Report) -> Iterator[tuple[str, str]]:
    """Yields each line as a label and a text."""
    failing = {entry.deviation for entry in report.failures}
    for tool, entries in report.by_tool().items():
        if known := [entry for entry in entries if entry.deviation and entry.deviation not in failing]:
            yield "known", _known(tool, known)
    if report.gone:
        yield "gone", _gone(report)
    yield from _not_checked(report)
    yield from (("warning", warning) for warning in report.warnings)


def work_done(report: Report) -> str:
    work = f"{plural(report.programs, 'program')}, {plural(report.operations, 'operation')}, {report.seconds:.1f} s."
    return f"{work} Seed {report.seed}; {', '.join(report.tools)}." if report.shards else work


def _checked(count: Counter[str]) -> str:
    checked = count.total() - count["skipped"]
    if not checked:
        return "none"
    return f"{checked:,} of {count.total():,}" if count["skipped"] else f"all {checked:,}"


def _known(tool: str, entries: Sequence[ReportEntry]) -> str:
    kinds = Counter(entry.kind for entry in entries)
    nouns = {"known": "fault", "documented": "documented difference"}
    text = f"{tool}: {', '.join(plural(kinds[kind], noun) for kind, noun in nouns.items() if kinds[kind])}"
    named = f"{text} ({', '.join(entry.deviation.id for entry in entries if entry.deviation)})"
    return named if MARGIN + len(named) <= WIDTH else text


def _gone(report: Report) -> str:
    showing = {entry.deviation.id for entry in report.entries if entry.deviation}
    names = dict.fromkeys(f"{each.id} on {each.arch}" if each.id in showing else each.id for each in report.gone)
    return f"{some(list(names), 2)}: no longer {'shows' if len(names) == 1 else 'show'} here"


def _not_checked(report: Report) -> Iterator[tuple[str, str]]:
    """Counts the skipped variants by cause, and names the remedy that would win back the most."""
    skipped = [each for each in report.verdicts if each.gap]
    remedies, causes, lacking = Counter[str](), Counter[str](), Counter[str]()
    whole = []
    for each in skipped:
        is_whole = each.variant.name == WHOLE_SUITE
        if remedy := REMEDY.search(each.reason or ""):
            remedies[remedy[0]] += len(skipped) if is_whole else 1
        if is_whole:
            whole.append(each.arch)
        elif found := LACKING.search(each.reason or ""):
            lacking.update(re.split(r" and | or |\+", found[1]))
            causes["need"] += 1
        else:
            causes[str(each.gap)] += 1
    need = f"need {some([name for name, _ in lacking.most_common()], 3)}"
    parts = [f"whole suites on {', '.join(dict.fromkeys(whole))}"] if whole else []
    parts += [f"{count:,} {need if cause == 'need' else cause}" for cause, count in causes.most_common()]
    if parts:
        yield "not checked", "; ".join(parts)
    if remedies:
        yield "remedy", remedies.most_common(1)[0][0]
