"""Prints docs/faults.md from the files of known deviations: `python -m qemu_runner.reports.faults`."""

import re
from pathlib import Path

import jinja2

from qemu_runner.findings.deviations import BUNDLED, load_deviations
from qemu_runner.findings.finding import TOOL_NAMES

TOOLS_IN_ORDER = ("qemu", "linux", "gcc", "libgcc", "clang")


def faults_page() -> str:
    template = Path(__file__).with_name("faults.md.j2").read_text(encoding="utf-8")
    environment = jinja2.Environment(undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True)
    environment.filters |= {"cell": _cell, "link": lambda case: f"../{case.path.relative_to(BUNDLED.parents[2])}"}
    deviations = sorted(load_deviations(), key=lambda each: TOOLS_IN_ORDER.index(each.tool))
    return environment.from_string(template).render(deviations=deviations, TOOL_NAMES=TOOL_NAMES)


def _cell(text: str) -> str:
    """Keeps Markdown from taking a builtin's underscores for emphasis, or a bar for the end of the cell."""
    return re.sub(r"\b_\w+", r"`\g<0>`", text).replace("|", r"\|")


if __name__ == "__main__":
    print(faults_page(), end="")
