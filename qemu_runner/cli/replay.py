"""atomcheck replay"""

import argparse
import time
from pathlib import Path

from cross.errors import BadInput
from qemu_runner.campaign.rounds import Campaign
from qemu_runner.campaign.run import replay
from qemu_runner.cli import complain
from qemu_runner.cli.options import add_jobs, add_selection, settings_from
from qemu_runner.cli.output import add_output, check_output, deliver
from qemu_runner.reports.report import BAD_INPUT, make_report
from qemu_runner.reports.text import printable


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("cases", nargs="+", type=Path, metavar="CASE", help="a case file, or a folder of them")
    add_selection(parser)
    add_jobs(parser)
    add_output(parser, None)


def main(arguments: argparse.Namespace) -> int:
    check_output(arguments)
    started, settings, refused = time.monotonic(), settings_from(arguments), False
    replayed = []
    for path in _files(arguments.cases):
        try:
            replayed.append(replay(path, settings))
        except BadInput as error:
            complain(error)
            refused = True
        else:
            print(printable(f"{path}: {make_report(Campaign(replayed[-1:]), arguments.strict).verdict.lower()}"))
    if not replayed:
        return BAD_INPUT
    report = make_report(Campaign(replayed, seconds=time.monotonic() - started), arguments.strict)
    for results in replayed:  # Each case needs a verdict of its own.
        report.problems += [each for each in make_report(Campaign([results])).problems if each not in report.problems]
    status = deliver(report, arguments, verbose=True)
    return BAD_INPUT if refused else status


def _files(paths: list[Path]) -> list[Path]:
    files = []
    for path in paths:
        files += sorted(path.rglob("*.toml")) if path.is_dir() else [path]
    if not files:
        raise BadInput(f"{paths[0]}: the folder holds no .toml file. Name a case file.")
    return files
