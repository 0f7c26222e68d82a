"""The progress display of `run` and `hunt`, on a terminal."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

from qemu_runner.campaign.rounds import Driver
from qemu_runner.words import plural


@contextmanager
def progress_display(seconds: float | None, hunting: bool) -> Iterator[Callable[[Driver], None]]:
    """Yields the function that brings the display up to date."""
    columns = (SpinnerColumn(), BarColumn(20), TimeElapsedColumn(), TextColumn("{task.description}"))
    with Progress(*columns, console=Console(stderr=True), transient=True, disable=not sys.stderr.isatty()) as progress:
        task, started = progress.add_task("probing the tools and building", total=None), time.monotonic()

        def show(driver: Driver) -> None:
            campaign = driver.campaign
            keys = {first for results in campaign.results for first, *_ in results.faults()}
            new, known = sum(not key.deviation for key in keys), len({key.deviation for key in keys} - {""})
            counts = (
                plural(sum(part.tally.programs for part in campaign.parts), "program"),
                plural(sum(part.tally.operations for part in campaign.parts), "operation"),
                f"{plural(new, 'finding')} and {known} known",
            )
            done, total = time.monotonic() - started, seconds
            if seconds is None and not hunting:
                done, total = campaign.shards, driver.default_shards
            progress.update(task, description=", ".join(counts), completed=done, total=total or None)

        yield show
