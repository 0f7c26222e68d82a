"""Workers of a Dask scheduler. They must all have the same emulators, compilers and atomcheck."""

import platform
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, Future
from contextlib import contextmanager, suppress
from functools import cache, partial
from importlib.resources import files
from pathlib import Path
from typing import Any, TypeVar

from cross.cache import digest
from cross.errors import BadInput, CannotTest
from cross.toolchain import find_toolchain
from qemu_runner.campaign.workers import Stopped, Workers
from qemu_runner.emulator.command import find_emulator
from qemu_runner.settings import Settings

T = TypeVar("T")
Equipment = dict[str, str]
CONNECT_SECONDS, WORKER_SECONDS = 10, 60
_one_at_a_time = threading.Lock()
"""Drawing patches Hypothesis for the whole process, so a worker's threads must take turns."""


@contextmanager
def cluster_workers(address: str, contenders: Sequence[Settings]) -> Iterator[Workers]:
    try:
        import distributed
    except ImportError:
        raise CannotTest('--scheduler needs Dask. In a checkout, run: pip install ".[dask]"') from None
    connect: Any = distributed.Client
    try:
        client = connect(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (ValueError, TypeError) as error:
        raise BadInput(f"--scheduler {address}: {error}. Write it as tcp://HOST:PORT.") from None
    except OSError:
        raise CannotTest(f"no Dask scheduler answers at {address}. Start one with `dask scheduler`.") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=WORKER_SECONDS)
            found: dict[str, Equipment] = client.run(equipment, tuple(contenders))
        except (TimeoutError, ImportError, OSError) as error:
            raise CannotTest(
                f"no usable worker at {address}: {error}. Start `dask worker` where atomcheck is installed."
            ) from None
        first = min(found)
        for name, theirs in found.items():
            _require_same(f"the worker {name}", theirs, first, found[first])
        executor = client.get_executor(pure=False)
        yield Workers(_Guarded(executor, tuple(contenders), found[first]), len(found))


class _Guarded(Executor):
    """Checks the worker before each task too, since one may join at any time."""

    def __init__(self, executor: Executor, contenders: tuple[Settings, ...], expected: Equipment) -> None:
        self.executor, self.contenders, self.expected = executor, contenders, expected

    def submit(self, task: Callable[..., T], /, *arguments: Any, **named: Any) -> Future[T]:
        return self.executor.submit(_run_if_same, self.contenders, self.expected, partial(task, *arguments, **named))


def _run_if_same(contenders: tuple[Settings, ...], expected: Equipment, task: Callable[[], T]) -> T:
    with _one_at_a_time:
        _require_same(f"a worker on {platform.node()}", equipment(contenders), "the first", expected)
        return task()


def _require_same(name: str, theirs: Equipment, other: str, expected: Equipment) -> None:
    for what, value in expected.items():
        if theirs.get(what) != value:
            raise Stopped(
                f"{name} has a different {what}: {theirs.get(what)}, where {other} has {value}. "
                "Make them alike or stop that worker, then start the hunt again: it resumes."
            )


@cache
def equipment(contenders: tuple[Settings, ...]) -> Equipment:
    sources = sorted(
        path for package in ("model", "cross", "qemu_runner") for path in Path(str(files(package))).rglob("*.py")
    )
    found = {"atomcheck": digest(*(path.read_bytes() for path in sources))}
    for number, settings in enumerate(contenders, 1):
        suffix = f" (contender {number})" * (len(contenders) > 1)
        for arch in settings.arches:
            found[f"emulator for {arch}{suffix}"] = _describe(partial(find_emulator, settings, arch))
            found[f"compiler for {arch}{suffix}"] = _describe(partial(settings.toolchain, arch))
            found[f"Clang for {arch}"] = _describe(partial(find_toolchain, arch, "clang"))
    return found


def _describe(find: Callable[[], object]) -> str:
    with suppress(CannotTest):
        return str(find())
    return "none"
