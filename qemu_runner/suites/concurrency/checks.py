"""The listed variants of a build, each with the trials that stand behind it."""

from collections.abc import Callable, Collection, Iterable, Iterator
from functools import lru_cache, partial
from random import Random
from typing import NamedTuple

from model.concurrency.contention import Habit, habit_of
from model.concurrency.operations import BROKEN_LOCK, UNPROTECTED_ADD, Company, Lock, Operation
from model.concurrency.trials import Form, Trial
from model.strategies import threads
from qemu_runner.settings import Settings
from qemu_runner.suites.base import Listed
from qemu_runner.suites.concurrency.builds import Build
from qemu_runner.suites.concurrency.controls import control
from qemu_runner.suites.search import derive_seed, draw_examples

THREADS, PROCESSES, INTERRUPTS = Company
DRAWN_HISTORIES = 12
"""For each build and round."""

Families = Collection[str]


class Check(NamedTuple):
    listed: Listed
    form: Form
    company: Company
    trials: Callable[[Random, Families], Iterable[Trial]]
    """Takes the families that are faulty, and so make no fair rivals."""
    focus: Operation | None = None
    """The operation that it is named after, if there is one."""
    locks: bool = False
    is_control: bool = False
    """Then it must be seen to fail."""

    @property
    def needs_overlap(self) -> bool:
        return self.company is not INTERRUPTS

    @property
    def setting(self) -> tuple[Form, Company, bool]:
        """A control speaks for the checks that have the same."""
        return self.form, self.company, self.locks


def checks(settings: Settings, build: Build, round: int = 0) -> list[Check]:
    """Those that are selected, after the controls that they need."""
    everything = (
        *_histories(build, derive_seed(settings.seed, round)),
        *_contentions(settings, build),
        *_locks(build),
        *_scripts(build),
    )
    chosen = [check for check in everything if settings.selects(check.listed.name)]
    needed = {check.setting for check in chosen}
    return [c for c in _controls(build) if c.setting in needed or settings.selects(c.listed.name)] + chosen


def _listed(build: Build, operation: Operation, *how: str) -> Listed:
    return Listed(build.variant(operation.name, *how), operation.family, operation.size, operation.order, race=True)


def _sound(pool: list[Operation], faulty: Families) -> list[Operation]:
    return [each for each in pool if each.family not in faulty] if faulty else pool


def _duels(focus: Operation, pool: list[Operation], company: Company, random: Random, faulty: Families) -> list[Trial]:
    return threads.duels(random, focus, _sound(pool, faulty), company)


@lru_cache(4)
def _sketches(seed: int) -> list[threads.Sketch]:
    """Drawn once for all builds, each of which fills them with its own operations."""
    return draw_examples(threads.sketches(), seed, DRAWN_HISTORIES)


def _drawn(seed: int, pool: list[Operation], company: Company, random: Random, faulty: Families) -> Iterator[Trial]:
    for sketch in _sketches(seed):
        shape = sketch[:2] if company is INTERRUPTS else sketch
        yield threads.history(random, shape, _sound(pool, faulty) or pool, company)


def _histories(build: Build, seed: int) -> Iterator[Check]:
    """Every operation meets another thread; or a handler, if it is atomic against nothing else."""
    pools = {company: build.repertoire.pool(company) for company in Company}
    for operation in build.repertoire.operations:
        company = THREADS if THREADS in operation.companies else INTERRUPTS
        trials = partial(_duels, operation, pools[company], company)
        yield Check(_listed(build, operation), Form.HISTORY, company, trials, operation)
    company = THREADS if pools[THREADS] else INTERRUPTS
    listed = Listed(build.variant("drawn-histories"), "drawn-histories", race=True)
    yield Check(listed, Form.HISTORY, company, partial(_drawn, seed, pools[company], company))


def _contention(build: Build, operation: Operation, company: Company) -> Check:
    def trials(random: Random, _: Families) -> Iterable[Trial]:
        return threads.contentions(random, operation, company)

    return Check(_listed(build, operation, company), Form.CONTENTION, company, trials, operation)


def _contentions(settings: Settings, build: Build) -> Iterable[Check]:
    """For the first selected operation of each size and habit, and of each family that has its own code."""
    found: dict[object, Check] = {}
    habits: dict[object, Habit] = {}
    for operation in build.repertoire.operations:
        # Reading a habit off the model takes time, and an order never changes it.
        shape = (operation.family, operation.size, operation.outputs)
        if shape not in habits:
            habits[shape] = habit_of(operation)
        own_code = operation.realm or not build.implementation
        # A call that is made of atomic instructions can hardly be right among threads and wrong elsewhere.
        everywhere = own_code or habits[shape] is Habit.REPEAT or THREADS not in operation.companies
        for company in sorted(operation.companies) if everywhere else [THREADS]:
            key = (own_code and operation.family, operation.size, habits[shape], operation.companies, company)
            wanted = habits[shape] is not Habit.ONCE and settings.selects(build.variant(operation.name, company))
            if wanted and key not in found:
                found[key] = _contention(build, operation, company)
    return found.values()


def _lock(build: Build, lock: Lock) -> Check:
    listed = Listed(build.variant(lock.name), lock.family, lock.acquire.size, race=True)
    return Check(
        listed, Form.CONTENTION, THREADS, lambda random, _: [threads.scramble(random, lock, THREADS)], locks=True
    )


def _locks(build: Build) -> Iterator[Check]:
    return (_lock(build, lock) for lock in build.repertoire.locks)


def _intrusions(
    build: Build, pair: tuple[Operation, Operation], company: Company, random: Random, _: Families
) -> list[Trial]:
    return [each for each in threads.scripts(random, *pair, build.repertoire).values() if each.company is company]


def _scripts(build: Build) -> Iterator[Check]:
    for load, store in build.repertoire.pairs:
        for company, how in ((THREADS, ["script"]), (INTERRUPTS, ["script", INTERRUPTS])):
            listed = Listed(build.variant(f"{load.name}+{store.name}", *how), store.family, store.size, store.order)
            yield Check(listed, Form.SCRIPT, company, partial(_intrusions, build, (load, store), company))


def _control(listed: Listed, form: Form, company: Company, locks: bool = False) -> Check:
    return Check(
        listed, form, company, lambda random, _: [control(random, form, company, locks)], locks=locks, is_control=True
    )


def _controls(build: Build) -> Iterator[Check]:
    companies = {company for operation in build.repertoire.operations for company in operation.companies}
    for company in (each for each in Company if each in companies):
        yield _control(_listed(build, UNPROTECTED_ADD, company), Form.CONTENTION, company)
        if company is not PROCESSES:
            yield _control(_listed(build, UNPROTECTED_ADD, "history", company), Form.HISTORY, company)
    if build.repertoire.locks:
        yield _control(_lock(build, BROKEN_LOCK).listed, Form.CONTENTION, THREADS, locks=True)
