"""atomcheck list"""

import argparse
import json
from collections.abc import Iterator
from pathlib import Path

from cross.errors import BadInput
from qemu_runner.campaign.results import Results
from qemu_runner.campaign.run import survey
from qemu_runner.cli.options import add_jobs, add_selection, settings_from
from qemu_runner.reports.files import JSON_FORMAT, write_whole
from qemu_runner.reports.text import printable, table
from qemu_runner.rows import instruction_sets
from qemu_runner.suites.base import Listed


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_selection(parser)
    add_jobs(parser)
    parser.add_argument("--json", type=Path, metavar="FILE", help="write the list as JSON too")


def main(arguments: argparse.Namespace) -> int:
    rows = list(_rows(survey(settings_from(arguments), arguments.jobs)))
    if not rows:
        raise BadInput("no variant matches. Try a shorter -k.")
    for line in table(
        ["target", "suite", "variant", "here"],
        [[a, s, v.name, f"skipped: {v.skipped}" if v.skipped else "runs"] for a, s, v in rows],
    ):
        print(printable(line))
    if arguments.json:
        variants = [
            {"arch": a, "suite": s, "name": v.name, "runs": not v.skipped, "reason": v.skipped} for a, s, v in rows
        ]
        write_whole(arguments.json, json.dumps({"format": JSON_FORMAT, "variants": variants}, indent=1) + "\n")
    return 0


def _rows(results: Results) -> Iterator[tuple[str, str, Listed]]:
    for part in results.parts.values():
        variants = part.variants
        if part.problems:
            # The instruction tables can be listed without any tool.
            names = [v.name for isa in instruction_sets(results.settings, part.arch) for v in isa.under_test]
            names = [*filter(results.settings.selects, names)] if part.suite == "instructions" else ["(all)"]
            variants = [Listed(name, name, skipped=part.problems[0]) for name in names]
        yield from ((part.arch, part.suite, variant) for variant in variants)
