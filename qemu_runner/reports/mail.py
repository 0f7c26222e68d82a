"""A finding as a mail to the maintainers of the tool at fault, who know nothing of atomcheck."""

import platform
import re
import textwrap

from qemu_runner.findings.finding import STEM, TOOL_NAMES, Finding
from qemu_runner.findings.reproduction import NAME
from qemu_runner.reports.entries import Entry
from qemu_runner.words import printable, some, wrap

WIDTH = 72
ABSOLUTE_FOLDER = re.compile(r"(?<=')/[^']*/|(?<![^\s=])/\S*/(?=\S)")
"""The folder of a path that a command spells out, in quotes or not."""


def mail_text(entry: Entry) -> str:
    finding, cause, deviation = entry.finding, entry.finding.cause, entry.deviation
    versions = finding.versions or [f"{name} {version}" for name, version in cause.tools.items()]
    affected = sorted({_public_name(each, name) for each in (finding, *entry.echoes) for name in each.variants} - {""})
    cause_of_it = [deviation.reason, *(f"See {each}." for each in deviation.upstream)] if deviation else []
    if deviation and deviation.documented:
        cause_of_it.append(f"It is documented or accepted: {deviation.documented.rstrip('.')}.")
    sections = {
        "Versions": "\n".join([*map(_without_folders, versions), f"host: {platform.system()} {platform.machine()}"]),
        "Rule": _wrapped(finding.rule),
        "Expected and observed": finding.detail,
        "Affected": _wrapped(some(affected)),
        "Cause": _wrapped(" ".join(cause_of_it)),
        "To reproduce": "\n".join([*map(_without_folders, finding.commands), "", _wrapped(_outcome(finding))]).strip(),
    }
    tool = deviation.tool if deviation else cause.tool
    name = TOOL_NAMES.get(tool) or _without_folders(cause.tools.get(tool, tool))
    subject = f"Subject: {name} {cause.arch}: {_public_name(finding, cause.subject) or cause.subject} {cause.summary}"
    parts = [f"{heading}:\n\n{textwrap.indent(text, '    ')}" for heading, text in sections.items() if text]
    parts += [f"--- {NAME}{suffix} ---\n{text.rstrip()}" for suffix, text in finding.reproducers.items()]
    return printable("\n\n".join([subject, *parts]).replace(STEM, NAME) + "\n")


def _wrapped(text: str) -> str:
    return "\n".join(wrap(text, WIDTH))


def _without_folders(command: str) -> str:
    return ABSOLUTE_FOLDER.sub("", command)


def _outcome(finding: Finding) -> str:
    return finding.caveat or f"The last command {finding.symptom} here, which shows the fault."


def _public_name(finding: Finding, name: str) -> str:
    """An instruction or a function as its manual names it; nothing for a test that only atomcheck has."""
    name = name.partition("/")[0]
    if "_" in name or "xchg" in name:
        return " and ".join(part.partition(".")[0] for part in name.split("+"))
    if name.startswith(("drawn-", "spinlock.", "litmus ", "plain-")):
        return ""
    if not finding.cause.arch.startswith("riscv"):
        name = re.sub(r"\.(w|x|pre|post|thumb)\b", "", name)
    return "; ".join(name.split("+"))
