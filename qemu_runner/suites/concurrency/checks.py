"""A check is one listed variant of a build, with the way to draw its trials."""

from collections.abc import Iterator
from functools import lru_cache
from random import Random
from typing import NamedTuple

from model.concurrency.contention import Workload, workload_of
from model.concurrency.operations import (
    BROKEN_LOCK,
    UNPROTECTED_ADD,
    ExclusivePair,
    Lock,
    Operation,
    OperationTable,
    Peers,
)
from model.concurrency.trials import Form, Trial
from model.strategies import threads
from model.strategies.histories import mixed_histories
from qemu_runner.settings import Settings
from qemu_runner.suites.base import Listed
from qemu_runner.suites.concurrency.builds import Build
from qemu_runner.suites.concurrency.controls import control
from qemu_runner.suites.search import draw_example

THREADS, PROCESSES, INTERRUPTS = Peers
DRAWN_HISTORIES = 12
"""Each build gets this many in a round."""


class RaceCheck(NamedTuple):
    listed: Listed
    form: Form
    peers: Peers
    subject: Operation | Lock | ExclusivePair | None
    """What it is named after. The drawn histories have none."""

    @property
    def is_control(self) -> bool:
        return self.subject is UNPROTECTED_ADD or self.subject is BROKEN_LOCK

    @property
    def is_of_a_lock(self) -> bool:
        return isinstance(self.subject, Lock)

    @property
    def needs_overlap(self) -> bool:
        return self.peers is not INTERRUPTS

    @property
    def setting(self) -> tuple[Form, Peers, bool]:
        """A control speaks for the checks that have the same setting."""
        return self.form, self.peers, self.is_of_a_lock

    def trials(self, random: Random, table: OperationTable, faulty: frozenset[str] = frozenset()) -> list[Trial]:
        """The subject gets no partner from the families that are known to be `faulty`."""
        subject, peers = self.subject, self.peers
        if self.is_control:
            return [control(random, *self.setting)]
        if isinstance(subject, Lock):
            return [threads.lock_contention(random, subject, peers)]
        if isinstance(subject, ExclusivePair):
            return [each for each in threads.scripts(random, subject, table.plain).values() if each.peers is peers]
        if subject is None:
            strategy = mixed_histories(_partners(table, peers, faulty) or table.pool(peers), peers)
            return [draw_example(strategy, random.getrandbits(64)) for _ in range(DRAWN_HISTORIES)]
        if self.form is Form.CONTENTION:
            return threads.contentions(random, subject, peers)
        return threads.histories_of(random, subject, _partners(table, peers, faulty), peers)


@lru_cache(4)
def _partners(table: OperationTable, peers: Peers, faulty: frozenset[str]) -> list[Operation]:
    return [each for each in table.pool(peers) if each.family not in faulty]


def selected_checks(settings: Settings, build: Build) -> list[RaceCheck]:
    """Returns the controls that the selected checks need, and then those checks."""
    locks = (_lock(build, lock) for lock in build.table.locks)
    everything = (*_histories(build), *_contentions(settings, build), *locks, *_scripts(build))
    chosen = [check for check in everything if settings.selects(check.listed.name)]
    needed = {check.setting for check in chosen}
    return [each for each in _controls(build) if each.setting in needed or settings.selects(each.listed.name)] + chosen


def _race(build: Build, operation: Operation, form: Form, peers: Peers, *how: str) -> RaceCheck:
    listed = Listed(build.variant(operation.name, *how), operation.family, operation.size, operation.order, race=True)
    return RaceCheck(listed, form, peers, operation)


def _lock(build: Build, lock: Lock) -> RaceCheck:
    listed = Listed(build.variant(lock.name), lock.family, lock.acquire.size, race=True)
    return RaceCheck(listed, Form.CONTENTION, THREADS, lock)


def _histories(build: Build) -> Iterator[RaceCheck]:
    """Every operation meets another thread, or a handler if it is atomic against nothing else."""
    for operation in build.table.under_test:
        yield _race(build, operation, Form.HISTORY, THREADS if THREADS in operation.atomic_against else INTERRUPTS)
    listed = Listed(build.variant("drawn-histories"), "drawn-histories", race=True)
    yield RaceCheck(listed, Form.HISTORY, THREADS if build.table.pool(THREADS) else INTERRUPTS, None)


def _contentions(settings: Settings, build: Build) -> list[RaceCheck]:
    """Takes the first selected operation of each size and workload, and of each family that has its own code."""
    found: dict[object, RaceCheck] = {}
    firsts: dict[object, Operation] = {}
    for operation in build.table.under_test:
        # Reading a workload off the model takes time, and a memory order never changes it.
        workload = workload_of(firsts.setdefault((operation.family, operation.size, operation.outputs), operation))
        if workload is Workload.NONE:
            continue
        own_code = operation.fallback or not build.implementation
        # A call that is made of atomic instructions can hardly be right among threads and wrong elsewhere.
        everywhere = own_code or workload is Workload.ADD or THREADS not in operation.atomic_against
        for peers in sorted(operation.atomic_against) if everywhere else [THREADS]:
            key = (own_code and operation.family, operation.size, workload, operation.atomic_against, peers)
            if key not in found and settings.selects(build.variant(operation.name, peers)):
                found[key] = _race(build, operation, Form.CONTENTION, peers, peers)
    return list(found.values())


def _scripts(build: Build) -> Iterator[RaceCheck]:
    for pair in build.table.pairs:
        for peers, how in ((THREADS, "script"), (INTERRUPTS, "script/interrupts")):
            listed = Listed(build.variant(pair.loop.name, how), pair.store.family, pair.store.size, pair.store.order)
            yield RaceCheck(listed, Form.SCRIPT, peers, pair)


def _controls(build: Build) -> Iterator[RaceCheck]:
    for peers in Peers:
        if any(peers in operation.atomic_against for operation in build.table.under_test):
            yield _race(build, UNPROTECTED_ADD, Form.CONTENTION, peers, peers)
            if peers is not PROCESSES:
                yield _race(build, UNPROTECTED_ADD, Form.HISTORY, peers, "history", peers)
    if build.table.locks:
        yield _lock(build, BROKEN_LOCK)
