"""The report for a terminal."""

import shlex
import textwrap
from collections.abc import Iterator
from pathlib import Path

from qemu_runner.reports.entries import ReportEntry
from qemu_runner.reports.overview import MARGIN, checked_table, overview_lines, work_done
from qemu_runner.reports.report import Report, once_each
from qemu_runner.reports.verdicts import STATUSES
from qemu_runner.words import labelled, plural, printable, some, table

HEADINGS = {"new": "FINDING", "known": "KNOWN", "documented": "DOCUMENTED"}


def finding_text(entry: ReportEntry, saved: bool = True) -> str:
    finding = entry.finding
    fields = {
        "rule": finding.rule,
        "at fault": entry.tool_and_version,
        "seen in": some(sorted(finding.variants)),
        "also as": some(list(dict.fromkeys(each.title for each in entry.duplicates)), 3),
        "known as": entry.known_as,
        "case": entry.path or "",
    }
    lines = [textwrap.indent(finding.detail, "    "), ""]
    lines += [labelled(f"    {name}", text, 15) for name, text in fields.items() if text]
    if saved and entry.commands:
        variables = [f"export {name}={shlex.quote(value)}" for name, value in finding.variables.items()]
        lines.append("    To see it without atomcheck, in that folder:")
        lines += [f"        {each}" for each in (*variables, *entry.commands)]
    if saved and finding.caveat:
        lines.append(labelled("", finding.caveat, 4))
    return printable("\n".join([f"{HEADINGS[entry.kind]}  {entry.finding.title}", "", *lines]))


def terminal_text(report: Report, folder: Path | None, verbose: bool) -> Iterator[str]:
    """The findings come first, and the verdict last. Without `verbose` a clean run fits on one screen."""
    for entry in once_each(report.entries if verbose else report.failures):
        yield from (finding_text(entry, saved=folder is not None), "")
    if verbose:
        yield from _details(report)
    if report.labels:
        yield from (*_comparison(report), "")
    if report.shards and (rows := checked_table(report)):
        yield from (*table(rows[0], rows[1:]), "")
    lines = list(overview_lines(report))
    if folder and report.entries:
        lines.append(("files", f"{folder}/" + ("" if verbose else " (-v shows all that is known or not checked)")))
    lines += [("not met", each) for each in report.unmet]
    for label, text in lines:
        yield labelled(label, text, MARGIN)
    yield from (f"could not test: {problem}" for problem in report.problems)
    yield labelled("", work_done(report), 0)
    yield f"{report.verdict}."


def _details(report: Report) -> Iterator[str]:
    for reason, verdicts in report.skipped().items():
        arches = ", ".join(dict.fromkeys(each.arch for each in verdicts))
        families = some(list(dict.fromkeys(each.variant.family for each in verdicts)))
        yield f"skipped  {plural(len(verdicts), 'variant')} on {arches} ({families}): {reason}"
    for claim in report.gone:
        yield f"gone     {claim.id} no longer shows on {claim.arch} with version {claim.version}, and excuses nothing."
    yield from (f"note     {remark}" for remark in report.remarks)
    rows = [[*place, *(str(count[s] or "-") for s in STATUSES)] for place, count in report.counts().items()]
    if rows and report.shards:
        yield from ("", *table(["target", "suite", *STATUSES], rows), "")


def _comparison(report: Report) -> Iterator[str]:
    broken = [
        [entry.finding.title, *("breaks" if label in entry.labels else "-" for label in report.labels)]
        for entry in report.entries
        if entry.breaks_rule
    ]
    yield from table(["who breaks which rule", *report.labels], broken) if broken else ["None of them breaks a rule."]
    yield ""
    for label, lacks in report.lacks.items():
        if lacks:
            yield from (f"{label} lacks what another has:", *(f"    {each}" for each in lacks), "")
    if differing := [[freedom, *options] for freedom, options in report.choices.items()]:
        yield from table(["permitted differences", *report.labels], differing)
    else:
        yield "Where they are free to choose, they all chose alike."
