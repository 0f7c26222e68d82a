"""atomcheck run"""

import argparse

from qemu_runner.campaign.results import Results
from qemu_runner.campaign.rounds import Campaign
from qemu_runner.campaign.workers import local_workers
from qemu_runner.cli.conduct import conduct
from qemu_runner.cli.options import TIME, add_demands, add_jobs, add_selection, contenders_from
from qemu_runner.cli.output import add_output, check_output


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_selection(parser)
    add_demands(parser)
    parser.add_argument("--time", **TIME, help="keep drawing for this long")
    add_jobs(parser)
    add_output(parser, "atomcheck-findings")


def main(arguments: argparse.Namespace) -> int:
    check_output(arguments)
    campaign = Campaign([Results(settings, label) for label, settings in contenders_from(arguments).items()])
    return conduct(campaign, local_workers(arguments.jobs), arguments)
