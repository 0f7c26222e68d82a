"""The workers of a run. Local ones end with their parent and leave nothing behind."""

import gc
import multiprocessing
import os
import signal
import tempfile
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, Future, ProcessPoolExecutor, wait
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any, Protocol, TypeVar

from qemu_runner.emulator.activity import usable_cores
from qemu_runner.emulator.command import confine

T = TypeVar("T")
T_co = TypeVar("T_co", covariant=True)


class Stopped(Exception):
    """The campaign cannot go on. What it has found stands."""


class Task(Protocol[T_co]):
    def run(self) -> T_co: ...


def cores_for(task: Task[object]) -> int:
    """A race needs an idle core for each of its threads, which are two unless it says otherwise."""
    return getattr(task, "threads", 2) if getattr(task, "alone", False) else 1


class Submit(Protocol):
    def __call__(self, task: Callable[..., T], /, *arguments: Any) -> Future[T]: ...


@dataclass
class Workers:
    submit: Submit
    count: int
    cores: int = field(default_factory=usable_cores)
    _taken: dict[Future[Any], int] = field(default_factory=dict)
    """The cores of each task that `start` has started."""

    def start(self, task: Callable[[], T], cores: int) -> Future[T]:
        """Submits a task as soon as there is room for it. A task that needs more than one core is a race."""
        while not self.has_room(cores):
            self.wait_for_any()
        future = self.submit(task)
        self._taken[future] = cores
        return future

    def run_all(self, tasks: Sequence[Task[T]]) -> list[T]:
        """Returns the tasks' results in their order. The races start last."""
        races_last = sorted(enumerate(tasks), key=lambda each: cores_for(each[1]))
        futures = {index: self.start(task.run, cores_for(task)) for index, task in races_last}
        return [result(futures[index]) for index in range(len(tasks))]

    def wait_for_any(self) -> None:
        wait(self._taken, return_when=FIRST_COMPLETED)

    def has_room(self, cores: int) -> bool:
        """Whether one more task would leave no race short of cores. Without a race the executor's queue decides."""
        self._taken = {future: taken for future, taken in self._taken.items() if not future.done()}
        needs = [cores, *self._taken.values()]
        return not self._taken or max(needs) == 1 or sum(needs) <= self.cores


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
        # Only workers read from it. If it stayed open here, an early 3.11 would hang once they are gone (gh-94777).
        executor._call_queue._reader.close()  # type: ignore[attr-defined]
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
