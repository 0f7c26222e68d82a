"""Local worker processes, which end with their parent and leave nothing behind."""

import gc
import multiprocessing
import os
import signal
import tempfile
from collections.abc import Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass

from qemu_runner.emulator.command import confine


@dataclass(frozen=True)
class Workers:
    executor: Executor
    count: int


@contextmanager
def local_workers(count: int) -> Iterator[Workers]:
    with tempfile.TemporaryDirectory(prefix="atomcheck-", ignore_cleanup_errors=True) as scratch:
        others = set(multiprocessing.active_children())
        executor = ProcessPoolExecutor(count, multiprocessing.get_context("fork"), _settle, (scratch,))
        executor.submit(int).result()  # Fork now, before a progress display starts its thread.
        ours = set(multiprocessing.active_children()) - others
        try:
            yield Workers(executor, count)
        finally:
            for worker in ours:
                assert worker.pid
                with suppress(ProcessLookupError):
                    os.killpg(worker.pid, signal.SIGKILL)
                worker.kill()
            executor.shutdown(cancel_futures=True)


def _settle(scratch: str) -> None:
    # In a group of its own a worker gets no Ctrl-C, and can be ended together with its compilers.
    os.setpgid(0, 0)
    confine()
    # States and outcomes are many and short-lived. Collecting less often saves a tenth of the time.
    gc.freeze()
    gc.set_threshold(50_000)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    tempfile.tempdir = os.environ["TMPDIR"] = scratch
