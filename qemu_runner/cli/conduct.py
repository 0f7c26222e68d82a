"""What `run` and `hunt` share: driving a campaign with a progress display, to its end or to Ctrl-C."""

import argparse
import signal
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

from qemu_runner.campaign.rounds import Campaign, Driver, Stopped
from qemu_runner.campaign.workers import Workers
from qemu_runner.cli import INTERRUPTED
from qemu_runner.cli.options import required_arches
from qemu_runner.cli.output import deliver
from qemu_runner.reports.report import make_report, plural


def conduct(
    campaign: Campaign,
    workers: AbstractContextManager[Workers],
    arguments: argparse.Namespace,
    keep: Callable[[bool], None] | None = None,
) -> int:
    """`keep` stores a hunt as it goes. Its argument says whether this is the last call."""
    started, problems, interrupted = time.monotonic() - campaign.seconds, [], False
    with _signals(signal.default_int_handler):
        try:
            with workers as running, _progress(campaign, arguments.time, endless=keep is not None) as show:

                def on_progress(driver: Driver) -> None:
                    campaign.seconds = time.monotonic() - started
                    show(driver)
                    if keep:
                        keep(False)

                driver = Driver(campaign, running, on_progress)
                driver.run(arguments.time, hunting=keep is not None)
        except KeyboardInterrupt:
            interrupted = True
        except Stopped as problem:
            problems.append(str(problem))
    with _signals(signal.SIG_IGN):  # A second Ctrl-C must not cost the findings.
        campaign.seconds = time.monotonic() - started
        try:
            if keep:
                keep(True)
        except Stopped as problem:
            problems = [str(problem)]
        report = make_report(campaign, arguments.strict, required_arches(arguments))
        report.problems += [*problems, *["interrupted. The findings so far are kept."] * (interrupted and not keep)]
        status = deliver(report, arguments)
    return INTERRUPTED if interrupted else status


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
            keys = {key for results in campaign.contenders for key in results.sightings}
            known = sum(bool(key.deviation) for key in keys)
            counts = (
                plural(sum(tally.programs for tally in tallies), "program"),
                plural(sum(tally.operations for tally in tallies), "operation"),
                f"{plural(len(keys) - known, 'finding')} and {known} known",
            )
            if seconds is None and not endless:
                done, total = float(campaign.shards), float(driver.default_shards)
            else:
                done, total = time.monotonic() - started, seconds or 0
            progress.update(task, description=", ".join(counts), completed=done, total=total or None)

        yield show
