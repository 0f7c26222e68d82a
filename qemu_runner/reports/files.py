"""The findings folder, and the JSON and JUnit reports."""

import json
import os
from pathlib import Path
from xml.etree import ElementTree

from qemu_runner.campaign.remembered import SUFFIX, record_text
from qemu_runner.findings.finding import STEM, Finding
from qemu_runner.reports.entries import ReportEntry
from qemu_runner.reports.mail import mail_text
from qemu_runner.reports.report import Report
from qemu_runner.reports.text import finding_text
from qemu_runner.words import printable

JSON_FORMAT = 1


def write_whole(path: Path, text: str) -> None:
    """Whatever happens, the file holds either all of its old text or all of the new."""
    if path.exists() and not path.is_file():
        path.write_text(text, encoding="utf-8")  # Such as /dev/stdout, which must not be replaced.
        return
    path = path.resolve()
    path.parent.mkdir(parents=True, exist_ok=True)
    unfinished = path.with_name(f".{path.name}.unfinished")
    try:
        with unfinished.open("w", encoding="utf-8", errors="replace") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        unfinished.replace(path)
    finally:
        unfinished.unlink(missing_ok=True)


def save_finding(entry: ReportEntry, folder: Path) -> None:
    finding = entry.finding
    files = {**finding.reproducers, ".toml": finding.case}
    if entry.breaks_rule:
        files[".txt"] = mail_text(entry)
    if not entry.deviation:
        files[SUFFIX] = record_text(entry.settings, finding.cause.arch)
    for suffix, text in files.items():
        write_whole(folder / f"{entry.stem}{suffix}", text.replace(STEM, entry.stem))
    entry.path = str(folder / f"{entry.stem}.toml")


def json_text(report: Report) -> str:
    data = {
        "format": JSON_FORMAT,
        "seed": report.seed,
        "seconds": round(report.seconds, 3),
        "programs": report.programs,
        "operations": report.operations,
        "shards": report.shards,
        "exit_status": report.exit_status,
        "verdict": report.verdict,
        "races": report.races,
        "inconclusive": report.inconclusive,
        "tools": report.tools,
        "unmet": report.unmet,
        "problems": report.problems,
        "warnings": report.warnings,
        "remarks": report.remarks,
        "no_longer_shown": [claim._asdict() for claim in report.gone],
        "variants": [
            {"arch": v.arch, "suite": v.suite, "name": v.variant.name, "status": v.status, "reason": v.reason}
            for v in report.verdicts
        ],
        "findings": [_finding_json(entry, report) for entry in report.entries],
    }
    if report.labels:
        data |= {"contenders": report.labels, "lacks": report.lacks, "permitted_differences": report.choices}
    return json.dumps(data, indent=1) + "\n"


def _finding_json(entry: ReportEntry, report: Report) -> dict[str, object]:
    finding, deviation = entry.finding, entry.deviation
    return {
        **_cause_json(finding),
        "known": deviation is not None,
        "case": entry.path,
        "deviation": deviation and deviation.id,
        "documented": (deviation and deviation.documented) or None,
        "breaks_rule": entry.breaks_rule,
        "upstream": deviation.upstream if deviation else (),
        "tool": entry.tool,
        "rule": finding.rule,
        "tools": dict(finding.cause.tools),
        "detail": finding.detail,
        "commands": entry.commands,
        "variables": dict(finding.variables),
        "reproduced": not finding.caveat,
        "caveat": finding.caveat or None,
        "echoes": list(map(_cause_json, entry.duplicates)),
    } | ({"contenders": entry.labels} if report.labels else {})


def _cause_json(finding: Finding) -> dict[str, object]:
    cause = finding.cause
    return {
        "arch": cause.arch,
        "suite": cause.suite,
        "subject": cause.subject,
        "summary": cause.summary,
        "circumstances": cause.circumstances,
        "observed": cause.observed or (),
        "variants": sorted(finding.variants),
    }


def junit_text(report: Report) -> str:
    """Writes a test case for each variant, and one for each finding or problem that belongs to none."""
    suite = ElementTree.Element("testsuite", name="atomcheck", time=f"{report.seconds:.3f}")

    def case(group: str, name: str, outcome: str | None, message: str = "", text: str = "") -> None:
        element = ElementTree.SubElement(suite, "testcase", classname=group, name=printable(name))
        if outcome:
            ElementTree.SubElement(element, outcome, message=printable(message)).text = printable(text)

    failures = {
        place: entry
        for entry in reversed(report.failures)  # So that a new finding wins.
        for place in entry.places() or [(entry.finding.cause.arch, entry.finding.cause.suite, entry.finding.title)]
    }
    for each in report.verdicts:
        if each.place not in failures:
            reason = f"known deviation: {each.reason}" if each.status == "known" else each.reason
            case(f"{each.arch}.{each.suite}", each.variant.name, "skipped" if reason else None, reason or "")
    for (arch, suite_name, name), entry in failures.items():
        case(f"{arch}.{suite_name}", name, "failure", entry.finding.title, finding_text(entry))
    for demand in report.unmet:
        case("atomcheck", "demand not met", "failure", demand)
    for problem in report.problems:
        case("atomcheck", "could not test", "error", problem)
    for attribute, tag in (("tests", "testcase"), ("failures", "failure"), ("errors", "error"), ("skipped", "skipped")):
        suite.set(attribute, str(len(list(suite.iter(tag)))))
    root = ElementTree.Element("testsuites")
    root.append(suite)
    ElementTree.indent(root)
    return '<?xml version="1.0" encoding="utf-8"?>\n' + ElementTree.tostring(root, encoding="unicode") + "\n"
