"""atomcheck hunt"""

import argparse
import sys
from dataclasses import fields, replace

from cross.errors import BadInput
from qemu_runner.campaign.cluster import cluster_workers
from qemu_runner.campaign.folder import CampaignFolder
from qemu_runner.campaign.results import Results
from qemu_runner.campaign.rounds import Campaign
from qemu_runner.campaign.workers import local_workers
from qemu_runner.cli.options import SELECTION, TIME, add_demands, add_jobs, add_selection, attribute, compared_from
from qemu_runner.cli.output import add_output, check_output
from qemu_runner.cli.run import drive
from qemu_runner.settings import Settings
from qemu_runner.words import plural

MAY_CHANGE = ("seed", "deviations")
"""Options that may be given alone to a hunt that resumes."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_selection(parser)
    add_demands(parser)
    parser.add_argument("--time", **TIME, help="stop after this long (default: at Ctrl-C)")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on the workers of this Dask scheduler")
    add_jobs(parser)
    add_output(parser, "atomcheck-campaign")


def main(arguments: argparse.Namespace) -> int:
    check_output(arguments)
    wanted = compared_from(arguments)
    folder = CampaignFolder(arguments.out)
    if campaign := folder.load():
        _resume(campaign, wanted, arguments)
        print(f"Resuming {arguments.out} after {plural(campaign.shards, 'shard')}.", file=sys.stderr)
    else:
        campaign = Campaign([Results(settings, label) for label, settings in wanted.items()])
    settings = tuple(results.settings for results in campaign.results)
    workers = cluster_workers(arguments.scheduler, settings) if arguments.scheduler else local_workers(arguments.jobs)
    return drive(campaign, workers, arguments, folder)


def _resume(campaign: Campaign, wanted: dict[str, Settings], arguments: argparse.Namespace) -> None:
    """A hunt resumes with the options that it began with. They may be repeated, but not changed."""
    stored = [results.settings for results in campaign.results]
    options = [*map(attribute, SELECTION), "keywords"]
    changed = {"--seed"} if arguments.seed not in (None, stored[0].seed) else set()
    if any(getattr(arguments, option) for option in options if option not in MAY_CHANGE):
        for name in (field.name for field in fields(Settings) if field.name not in MAY_CHANGE):
            if [getattr(each, name) for each in stored] != [getattr(each, name) for each in wanted.values()]:
                changed.add(name)
    if changed:
        raise BadInput(
            f"{arguments.out} holds a hunt with other settings ({', '.join(sorted(changed))}). "
            "Leave the options out to resume it, or name a new folder with --out."
        )
    if arguments.deviations:
        for results in campaign.results:
            results.settings = replace(results.settings, deviations=tuple(arguments.deviations))
            results.match_again()
