"""The workers of a run. Local ones end with their parent and leave nothing behind."""

import gc
import multiprocessing
import os
import signal
import tempfile
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, CancelledError, Future, ProcessPoolExecutor, wait
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any, Protocol, TypeVar

from qemu_runner.emulator.command import confine

T = TypeVar("T")
T_co = TypeVar("T_co", covariant=True)


class Stopped(Exception):
    """The campaign cannot go on. What it has found stands."""


class Task(Protocol[T_co]):
    def run(self) -> T_co: ...


def runs_alone(task: Task[object]) -> bool:
    """A race needs idle cores, so it runs while no other task does."""
    return bool(getattr(task, "alone", False))


class Submit(Protocol):
    def __call__(self, task: Callable[..., T], /, *arguments: Any) -> Future[T]: ...


@dataclass(frozen=True)
class Workers:
    submit: Submit
    count: int

    def run_all(self, tasks: Sequence[Task[T]]) -> list[T]:
        """Returns the tasks' results in their order. The races run last, one at a time."""
        futures: dict[int, Future[T]] = {}
        for index, task in sorted(enumerate(tasks), key=lambda each: runs_alone(each[1])):
            if runs_alone(task):
                wait(futures.values())
            futures[index] = self.submit(task.run)
        return [result(futures[index]) for index in range(len(tasks))]


def result(future: Future[T]) -> T:
    try:
        return future.result()
    except CancelledError:
        raise Stopped("the scheduler dropped the work. Check that it still runs.") from None
    except BrokenExecutor:
        raise Stopped("a worker process was killed. Check the machine's free memory.") from None
    except OSError as error:
        raise Stopped(f"a worker cannot go on: {error}. Check the free disk space.") from None


def _run_at_once(task: Callable[..., T], /, *arguments: Any) -> Future[T]:
    future: Future[T] = Future()
    try:
        future.set_result(task(*arguments))
    except Exception as error:
        future.set_exception(error)
    return future


THIS_PROCESS = Workers(_run_at_once, 1)


@contextmanager
def local_workers(count: int) -> Iterator[Workers]:
    with tempfile.TemporaryDirectory(prefix="atomcheck-", ignore_cleanup_errors=True) as scratch:
        others = set(multiprocessing.active_children())
        executor = ProcessPoolExecutor(count, multiprocessing.get_context("fork"), _prepare_worker, (scratch,))
        executor.submit(int).result()  # Fork now, before a progress display starts its thread.
        ours = set(multiprocessing.active_children()) - others
        try:
            yield Workers(executor.submit, count)
        finally:
            for worker in ours:
                assert worker.pid
                with suppress(ProcessLookupError):
                    os.killpg(worker.pid, signal.SIGKILL)
                worker.kill()
            executor.shutdown(cancel_futures=True)


def _prepare_worker(scratch: str) -> None:
    # In a group of its own a worker gets no Ctrl-C, and can be ended together with its compilers.
    os.setpgid(0, 0)
    confine()
    # States and outcomes are many and short-lived. Collecting less often saves a tenth of the time.
    gc.freeze()
    gc.set_threshold(50_000)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    tempfile.tempdir = os.environ["TMPDIR"] = scratch
