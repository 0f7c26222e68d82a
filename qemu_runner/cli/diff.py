"""atomcheck diff"""

import argparse
import json
from dataclasses import asdict
from pathlib import Path

from cross.errors import BadInput, CannotTest, ToolMissing
from qemu_runner.campaign.workers import local_workers
from qemu_runner.cli import complain
from qemu_runner.cli.options import REPEATABLE, absolute, add_jobs, add_only, required_arches, settings_from
from qemu_runner.diff.compare import Configuration, compare_trees
from qemu_runner.diff.report import diff_text, differs
from qemu_runner.reports.files import JSON_FORMAT, write_whole
from qemu_runner.statuses import CONFORMS, COULD_NOT_TEST, FINDINGS
from qemu_runner.words import printable


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("kernel", type=absolute, metavar="OLD_TREE")
    parser.add_argument("new", type=absolute, metavar="NEW_TREE")
    add_only(parser, "--arch", "--qemu", "--cc", "--kernel-config", "--seed")
    parser.add_argument("-k", dest="keywords", metavar="TEXT", help="only functions whose name has it", **REPEATABLE)
    add_jobs(parser)
    parser.add_argument("--strict", action="store_true", help="another choice of registers is a difference too")
    parser.add_argument("--json", type=Path, metavar="FILE", help="write every function's verdict as JSON")
    parser.add_argument("-v", "--verbose", action="store_true", help="a line for every function, and every listing")


def main(arguments: argparse.Namespace) -> int:
    settings, incomplete = settings_from(arguments), False
    configurations: list[Configuration] = []
    with local_workers(arguments.jobs) as workers:
        futures = {
            arch: workers.submit(compare_trees, settings, arch, arguments.kernel, arguments.new)
            for arch in settings.arches
        }
        for arch, future in futures.items():
            try:
                compared = future.result()
            except CannotTest as problem:
                complain(f"{arch} was not compared: {problem}")
                incomplete |= not isinstance(problem, ToolMissing) or arch in required_arches(arguments)
                continue
            configurations += compared
            for line in (line for each in compared for line in diff_text(each, arguments.verbose)):
                print(printable(line), flush=True)
    if arguments.json:
        document = {"format": JSON_FORMAT, "seed": settings.seed, "configurations": [*map(asdict, configurations)]}
        write_whole(arguments.json, json.dumps(document, indent=1) + "\n")
    if any(differs(each, arguments.strict) for each in configurations):
        print("The trees differ.")
        return FINDINGS
    if incomplete or not configurations:
        return COULD_NOT_TEST
    if not any(each.functions for each in configurations):
        raise BadInput("no function matches. Try a shorter -k.")
    print("No difference.")
    return CONFORMS
