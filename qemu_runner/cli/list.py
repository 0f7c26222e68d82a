"""atomcheck list"""

import argparse
import json
from collections.abc import Iterator, Sequence
from pathlib import Path

from cross.errors import BadInput
from qemu_runner.campaign.results import Results
from qemu_runner.campaign.run import survey
from qemu_runner.cli.options import add_jobs, add_selection, settings_from
from qemu_runner.reports.files import JSON_FORMAT, write_whole
from qemu_runner.rows import instruction_sets
from qemu_runner.suites.base import Listed
from qemu_runner.words import printable, table

Line = tuple[str, str, Listed]
"""A variant, after its target and suite."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_selection(parser)
    add_jobs(parser)
    parser.add_argument("--json", type=Path, metavar="FILE", help="write every variant as JSON too")
    parser.add_argument("-v", "--verbose", action="store_true", help="a line for each variant, as with -k")


def main(arguments: argparse.Namespace) -> int:
    rows = list(_rows(survey(settings_from(arguments), arguments.jobs)))
    if not rows:
        raise BadInput("no variant matches. Try a shorter -k.")
    for line in _variants(rows) if arguments.verbose or arguments.keywords else _families(rows):
        print(printable(line))
    if arguments.json:
        variants = [
            {"arch": a, "suite": s, "name": v.name, "runs": not v.skipped, "reason": v.skipped} for a, s, v in rows
        ]
        write_whole(arguments.json, json.dumps({"format": JSON_FORMAT, "variants": variants}, indent=1) + "\n")
    return 0


def _variants(rows: Sequence[Line]) -> Iterator[str]:
    lines = [[a, s, v.name, f"skipped: {v.skipped}" if v.skipped else "runs"] for a, s, v in rows]
    return table(["target", "suite", "variant", "here"], lines)


def _families(rows: Sequence[Line]) -> Iterator[str]:
    arches = list(dict.fromkeys(arch for arch, _, _ in rows))
    families: dict[tuple[str, str], dict[str, list[bool]]] = {}
    for arch, suite, variant in rows:
        families.setdefault((suite, variant.family), {each: [] for each in arches})[arch].append(not variant.skipped)
    lines = [
        [*family, *(f"{sum(runs)}/{len(runs)}" if runs else "-" for runs in by_arch.values())]
        for family, by_arch in families.items()
    ]
    yield from table(["suite", "family", *arches], lines)
    yield "Each cell: the variants that can run here, of all. -v or -k TEXT lists them."


def _rows(results: Results) -> Iterator[Line]:
    for part in results.parts.values():
        variants = part.listed()
        if part.problems and part.suite == "instructions":  # Its tables can be listed without any tool.
            known = (v for isa in instruction_sets(results.settings, part.arch) for v in isa.under_test)
            variants = [Listed(v.name, v.family, skipped=part.problems[0]) for v in known]
            variants = [each for each in variants if results.settings.selects(each.name)]
        yield from ((part.arch, part.suite, variant) for variant in variants)
