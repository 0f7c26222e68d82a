"""atomcheck replay"""

import argparse
import time
from dataclasses import replace
from pathlib import Path

from cross.errors import BadInput
from qemu_runner.campaign.rounds import Campaign, try_reproducers
from qemu_runner.campaign.run import replay
from qemu_runner.campaign.workers import THIS_PROCESS
from qemu_runner.cli import complain
from qemu_runner.cli.options import add_demands, add_jobs, add_selection, demands_from, settings_from
from qemu_runner.cli.output import add_output, check_output, deliver
from qemu_runner.emulator.machines import extensions_of
from qemu_runner.reports.report import make_report
from qemu_runner.statuses import BAD_INPUT
from qemu_runner.words import printable


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("cases", nargs="+", type=Path, metavar="CASE", help="a case file, or a folder of them")
    add_selection(parser)
    add_demands(parser, "--require")
    add_jobs(parser)
    add_output(parser, None)


def main(arguments: argparse.Namespace) -> int:
    check_output(arguments)
    started, settings, refused = time.monotonic(), settings_from(arguments), False
    demands = replace(demands_from(arguments, settings), races=True)
    extensions = {arch: extensions_of(settings, arch) for arch, _ in demands.extensions}
    replayed, problems = [], []
    for path in _files(arguments.cases):
        try:
            replayed.append(replace(replay(path, settings), extensions=extensions))
        except BadInput as error:
            complain(error)
            refused = True
        else:
            alone = make_report(Campaign(replayed[-1:]), arguments.strict)
            print(printable(f"{path}: {alone.verdict.lower()}"))
            if not alone.inconclusive:  # Each case needs a verdict of its own, but races are counted together.
                problems += alone.problems
    if not replayed:
        return BAD_INPUT
    if arguments.out or arguments.json or arguments.html:
        for results in replayed:
            try_reproducers(results, THIS_PROCESS)
    report = make_report(Campaign(replayed, seconds=time.monotonic() - started), arguments.strict, demands)
    report.problems = list(dict.fromkeys(report.problems + problems))
    status = deliver(report, arguments, verbose=True)
    return BAD_INPUT if refused else status


def _files(paths: list[Path]) -> list[Path]:
    files = []
    for path in paths:
        files += sorted(path.rglob("*.toml")) if path.is_dir() else [path]
    if not files:
        raise BadInput(f"{paths[0]}: the folder holds no .toml file. Name a case file.")
    return files
