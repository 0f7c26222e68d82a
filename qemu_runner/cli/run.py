"""atomcheck run, and what `hunt` shares with it: driving a campaign to its end or to Ctrl-C."""

import argparse
import signal
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager

from cross.errors import BadInput, CannotTest
from qemu_runner.campaign.folder import CampaignFolder
from qemu_runner.campaign.remembered import remembered_in
from qemu_runner.campaign.results import Results
from qemu_runner.campaign.rounds import Campaign, Driver
from qemu_runner.campaign.workers import Stopped, Workers, local_workers
from qemu_runner.cli import describe_crash
from qemu_runner.cli.options import TIME, add_demands, add_jobs, add_selection, compared_from, demands_from
from qemu_runner.cli.output import add_output, check_output, deliver
from qemu_runner.cli.progress import progress_display
from qemu_runner.reports.report import make_report
from qemu_runner.statuses import COULD_NOT_TEST, INTERRUPTED


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_selection(parser)
    add_demands(parser)
    parser.add_argument("--time", **TIME, help="keep drawing for this long")
    add_jobs(parser)
    add_output(parser, "atomcheck-findings")


def main(arguments: argparse.Namespace) -> int:
    check_output(arguments)
    campaign = Campaign([Results(settings, label) for label, settings in compared_from(arguments).items()])
    return drive(campaign, local_workers(arguments.jobs), arguments)


def drive(
    campaign: Campaign,
    workers: AbstractContextManager[Workers],
    arguments: argparse.Namespace,
    folder: CampaignFolder | None = None,
) -> int:
    """Runs a campaign and reports on it, however it ends. With a folder it is a hunt, and is saved as it goes."""
    demands, remembered = demands_from(arguments, campaign.results[0].settings), remembered_in(arguments.out)
    started, hunting = time.monotonic() - campaign.seconds, folder is not None
    problem, status = "", None

    def save(now: bool) -> None:
        campaign.seconds = time.monotonic() - started
        if folder:
            folder.save(campaign, now)

    def on_progress(driver: Driver) -> None:
        show(driver)
        save(now=False)

    with _signals(signal.default_int_handler):
        try:
            with workers as running, progress_display(arguments.time, hunting) as show:
                Driver(campaign, running, on_progress).run(arguments.time, hunting, remembered)
        except KeyboardInterrupt:
            problem, status = "" if hunting else "interrupted. The findings so far are kept.", INTERRUPTED
        except Stopped as reason:
            problem = str(reason)
        except (BadInput, CannotTest):
            raise
        except Exception as error:  # What was found before a crash of ours is still delivered.
            problem, status = describe_crash(error), COULD_NOT_TEST
    with _signals(signal.SIG_IGN):  # A second Ctrl-C must not cost the findings.
        try:
            save(now=True)
        except Stopped as reason:
            problem = str(reason)
        report = make_report(campaign, arguments.strict, demands)
        if problem:
            report.problems.append(problem)
        delivered = deliver(report, arguments)
    return status or delivered


@contextmanager
def _signals(handler: Callable[..., object] | signal.Handlers) -> Iterator[None]:
    before = {number: signal.signal(number, handler) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield
    finally:
        for number, old in before.items():
            signal.signal(number, old)
