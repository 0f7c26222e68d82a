"""Reports in plain text: one for the terminal, and one for an upstream tracker."""

import platform
import re
import textwrap
from collections.abc import Iterator, Sequence

from qemu_runner.reports.report import STATUSES, Entry, Report, plural

WIDTH = 100
MOST_NAMED = 8


def printable(text: str) -> str:
    """Without the control characters by which an emulator's words could steer a terminal or break XML."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]", "?", text)


def some(names: Sequence[str]) -> str:
    more = f" and {len(names) - MOST_NAMED} more" if len(names) > MOST_NAMED else ""
    return ", ".join(names[:MOST_NAMED]) + more


def _field(name: str, text: str) -> str:
    return textwrap.fill(
        text,
        WIDTH,
        initial_indent=f"{name:<11}",
        subsequent_indent=" " * 11,
        break_long_words=False,
        break_on_hyphens=False,
    )


def finding_text(entry: Entry, saved: bool = True) -> str:
    finding = entry.finding
    lines = [finding.detail, "", _field("rule", finding.rule), _field("seen in", some(sorted(finding.variants)))]
    if entry.deviation:
        lines.append(_field("known as", entry.known_as))
    if entry.path:
        lines.append(f"{'case':<11}{entry.path}")
    if saved and entry.commands:
        lines += ["To see it without atomcheck, in that folder:", *(f"    {each}" for each in entry.commands)]
    heading = f"{'KNOWN' if entry.deviation else 'FINDING'}  {entry.title}"
    return printable(heading + "\n\n" + textwrap.indent("\n".join(lines), "    "))


def terminal_text(report: Report, saved: bool, verbose: bool) -> Iterator[str]:
    """What matters most comes last, where the eye lands."""
    for reason, verdicts in report.skipped().items():
        arches = ", ".join(dict.fromkeys(each.arch for each in verdicts))
        families = some(list(dict.fromkeys(each.variant.family for each in verdicts)))
        yield f"skipped  {plural(len(verdicts), 'variant')} on {arches} ({families}): {reason}"
    yield from (f"note     {remark}" for remark in report.remarks)
    in_full = report.entries if verbose else report.failures
    yield from _known_lines([entry for entry in report.entries if entry not in in_full])
    yield from (f"\n{finding_text(entry, saved)}\n" for entry in in_full)
    if report.contenders:
        yield from ("", *_comparison(report))
    rows = [
        [arch, suite, *(str(count[s] or "-") for s in STATUSES)] for (arch, suite), count in report.counts().items()
    ]
    if rows and report.shards:
        yield from ("", *table(["target", "suite", *STATUSES], rows), "")
    yield from (f"could not test: {problem}" for problem in report.problems)
    work = f"{plural(report.programs, 'program')}, {plural(report.operations, 'operation')}, {report.seconds:.1f} s"
    setting = f" Seed {report.seed}; {', '.join(report.tools)}." if report.shards else ""
    yield f"{report.verdict}. {work}.{setting}"


def _known_lines(entries: Sequence[Entry]) -> Iterator[str]:
    """One for each deviation, with the targets that show it."""
    for deviation in dict.fromkeys(entry.deviation for entry in entries if entry.deviation):
        causes = [entry.finding.cause for entry in entries if entry.deviation is deviation]
        first, arches = causes[0], ", ".join(dict.fromkeys(cause.arch for cause in causes))
        what = f"{first.subject} {first.summary} ({first.suite} on {arches})"
        yield f"known    {deviation.id}: {what}. {deviation.caveat(first)}".rstrip()


def _comparison(report: Report) -> Iterator[str]:
    broken = [
        [entry.title, *("breaks" if each in entry.contenders else "-" for each in report.contenders)]
        for entry in report.entries
    ]
    yield from (
        table(["who breaks which rule", *report.contenders], broken) if broken else ["No contender breaks a rule."]
    )
    yield ""
    differing = [[freedom, *options] for freedom, options in report.choices.items()]
    if differing:
        yield from table(["permitted differences", *report.contenders], differing)
    else:
        yield "Where they are free to choose, the contenders chose alike."


def table(heading: Sequence[str], rows: Sequence[Sequence[str]]) -> Iterator[str]:
    widths = [max(map(len, column)) for column in zip(heading, *rows, strict=True)]
    for row in (heading, *rows):
        yield "  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip()


def upstream_text(entry: Entry) -> str:
    """All that a maintainer needs, in one mail."""
    finding = entry.finding
    versions = [f"{name} {version}" for name, version in finding.cause.tools.items()]
    sections = {
        "Versions": "\n".join([*versions, f"host: {platform.system()} {platform.machine()}"]),
        "Rule": textwrap.fill(finding.rule, 76),
        "Expected and observed": finding.detail,
        "Affected": textwrap.fill(some(sorted(finding.variants)), 76),
        "Known as": textwrap.fill(entry.known_as, 76),
        "To reproduce": "\n".join(entry.commands),
    }
    parts = [f"{name}:\n\n{textwrap.indent(text, '    ')}" for name, text in sections.items() if text]
    files = finding.reproducers or {".toml": finding.case}
    parts += [f"--- {entry.stem}{suffix} ---\n{text.rstrip()}" for suffix, text in files.items()]
    return printable("\n\n".join([f"Subject: {entry.title}", *parts]) + "\n")
