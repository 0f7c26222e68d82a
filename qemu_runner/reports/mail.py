"""A finding as a mail to the maintainers of the tool at fault, who know nothing of atomcheck."""

import platform
import re
import textwrap

from qemu_runner.findings.finding import STEM, TOOL_NAMES, mnemonic_of
from qemu_runner.findings.reproduction import NAME
from qemu_runner.reports.entries import ReportEntry
from qemu_runner.words import printable, some, wrap

WIDTH = 72
ABSOLUTE_FOLDER = re.compile(r"(?<=')/[^']*/|(?<![^\s=])/\S*/(?=\S)")
"""The folder of a path that a command spells out, in quotes or not."""


def mail_text(entry: ReportEntry) -> str:
    finding, cause, deviation = entry.finding, entry.finding.cause, entry.deviation
    versions = finding.versions or [f"{name} {version}" for name, version in cause.tools.items()]
    affected = sorted({_public_name(arch, name) for arch, _, name in entry.places()} - {""})
    cause_of_it = [deviation.reason, *(f"See {each}." for each in deviation.upstream)] if deviation else []
    if deviation and deviation.documented:
        cause_of_it.append(f"It is documented or accepted: {deviation.documented.rstrip('.')}.")
    outcome = finding.caveat or f"The last command {finding.symptom} here, which shows the fault."
    sections = {
        "Versions": "\n".join([*map(_without_folders, versions), f"host: {platform.system()} {platform.machine()}"]),
        "Rule": _wrapped(finding.rule),
        "Expected and observed": finding.detail,
        "Affected": _wrapped(some(affected)),
        "Cause": _wrapped(" ".join(cause_of_it)),
        "To reproduce": "\n".join([*map(_without_folders, finding.commands), "", _wrapped(outcome)]).strip(),
    }
    name = TOOL_NAMES.get(entry.tool) or _without_folders(cause.tools.get(entry.tool, entry.tool))
    subject = (
        f"Subject: {name} {cause.arch}: {_public_name(cause.arch, cause.subject) or cause.subject} {cause.summary}"
    )
    parts = [f"{heading}:\n\n{textwrap.indent(text, '    ')}" for heading, text in sections.items() if text]
    parts += [f"--- {NAME}{suffix} ---\n{text.rstrip()}" for suffix, text in finding.reproducers.items()]
    return printable("\n\n".join([subject, *parts]).replace(STEM, NAME) + "\n")


def _wrapped(text: str) -> str:
    return "\n".join(wrap(text, WIDTH))


def _without_folders(command: str) -> str:
    return ABSOLUTE_FOLDER.sub("", command)


def _public_name(arch: str, name: str) -> str:
    """Returns an instruction or a function as its manual names it, and nothing for a test of atomcheck's own."""
    name = mnemonic_of(name, arch)
    if "_" in name or "xchg" in name:
        return " and ".join(part.partition(".")[0] for part in name.split("+"))
    if name.startswith(("drawn-", "spinlock.", "litmus ", "plain-")):
        return ""
    return "; ".join(name.split("+"))
