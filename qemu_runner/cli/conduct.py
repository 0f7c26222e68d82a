"""What `run` and `hunt` share: driving a campaign with a progress display, to its end or to Ctrl-C."""

import argparse
import signal
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

from cross.errors import BadInput, CannotTest
from qemu_runner.campaign.remembered import remembered_in
from qemu_runner.campaign.rounds import Campaign, Driver
from qemu_runner.campaign.workers import Stopped, Workers
from qemu_runner.cli import describe_crash
from qemu_runner.cli.options import demands_from
from qemu_runner.cli.output import deliver
from qemu_runner.reports.report import make_report
from qemu_runner.statuses import COULD_NOT_TEST, INTERRUPTED
from qemu_runner.words import plural


def conduct(
    campaign: Campaign,
    workers: AbstractContextManager[Workers],
    arguments: argparse.Namespace,
    keep: Callable[[bool], None] | None = None,
) -> int:
    """`keep` stores a hunt as it goes. Its argument says whether this is the last call."""
    started, problems, interrupted = time.monotonic() - campaign.seconds, [], False
    demands, remembered = demands_from(arguments, campaign.contenders[0].settings), remembered_in(arguments.out)
    crashed = False
    with _signals(signal.default_int_handler):
        try:
            with workers as running, _progress(campaign, arguments.time, endless=keep is not None) as show:

                def on_progress(driver: Driver) -> None:
                    campaign.seconds = time.monotonic() - started
                    show(driver)
                    if keep:
                        keep(False)

                driver = Driver(campaign, running, on_progress)
                driver.run(arguments.time, hunting=keep is not None, remembered=remembered)
        except KeyboardInterrupt:
            interrupted = True
        except Stopped as problem:
            problems.append(str(problem))
        except (BadInput, CannotTest):
            raise
        except Exception as error:  # What was found before a crash of ours is still delivered.
            problems.append(describe_crash(error))
            crashed = True
    with _signals(signal.SIG_IGN):  # A second Ctrl-C must not cost the findings.
        campaign.seconds = time.monotonic() - started
        try:
            if keep:
                keep(True)
        except Stopped as problem:
            problems = [str(problem)]
        report = make_report(campaign, arguments.strict, demands)
        report.problems += [*problems, *["interrupted. The findings so far are kept."] * (interrupted and not keep)]
        status = deliver(report, arguments)
    return INTERRUPTED if interrupted else COULD_NOT_TEST if crashed else status


@contextmanager
def _signals(handler: Callable[..., object] | signal.Handlers) -> Iterator[None]:
    before = {number: signal.signal(number, handler) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield
    finally:
        for number, old in before.items():
            signal.signal(number, old)


@contextmanager
def _progress(campaign: Campaign, seconds: float | None, endless: bool) -> Iterator[Callable[[Driver], None]]:
    columns = (SpinnerColumn(), BarColumn(20), TimeElapsedColumn(), TextColumn("{task.description}"))
    with Progress(*columns, console=Console(stderr=True), transient=True, disable=not sys.stderr.isatty()) as progress:
        task = progress.add_task("probing the tools and building", total=None)
        started = time.monotonic()

        def show(driver: Driver) -> None:
            tallies = [part.tally for results in campaign.contenders for part in results.parts.values()]
            keys = {first for results in campaign.contenders for first, *_ in results.faults()}
            new, known = sum(not key.deviation for key in keys), len({key.deviation for key in keys} - {""})
            counts = (
                plural(sum(tally.programs for tally in tallies), "program"),
                plural(sum(tally.operations for tally in tallies), "operation"),
                f"{plural(new, 'finding')} and {known} known",
            )
            if seconds is None and not endless:
                done, total = float(campaign.shards), float(driver.default_shards)
            else:
                done, total = time.monotonic() - started, seconds or 0
            progress.update(task, description=", ".join(counts), completed=done, total=total or None)

        yield show
