"""Controls: trials of what is known not to be atomic. A race proves nothing unless its control is caught."""

from random import Random

from model.concurrency import scripts
from model.concurrency.contention import Habit, habit
from model.concurrency.operations import BROKEN_LOCK, NOTHING, UNPROTECTED_ADD, Company
from model.concurrency.trials import Form, Step, Trial
from model.strategies import threads
from qemu_runner.suites.concurrency.bench import Bench, Run

ONE_CORE = "there is only one core. Run it on two or more."
NO_OVERLAP = "the threads overlapped too little. Run it on two or more idle cores."
NO_INTERRUPTS = "too few signals landed inside it."
NO_CONTROL = "the emulator hangs or dies even in the control."
NEVER_SUCCEEDS = "the store-conditional failed even when nothing came between."
SCRIPT_SCALE = 8


def takes_a_lock(trial: Trial) -> bool:
    return trial.form is Form.CONTENTION and habit(trial.threads[0]) is Habit.LOCK


def control(random: Random, form: Form, company: Company, locks: bool) -> Trial:
    if locks:
        return threads.scramble(random, BROKEN_LOCK, company)
    if form is Form.HISTORY:
        return threads.duel(random, UNPROTECTED_ADD, [UNPROTECTED_ADD], company)
    return next(threads.contentions(random, UNPROTECTED_ADD, company))


def caught(run: Run) -> bool:
    """Whether a control failed, in a trial that overlapped as others must."""
    return bool(run.verdict and not run.died and run.conclusive)


def excuse(run: Run) -> str:
    """Why a race, or its control, proved nothing."""
    if run.died:
        return NO_CONTROL
    if run.on_one_core:
        return ONE_CORE
    return NO_INTERRUPTS if run.trial.company is Company.INTERRUPTS else NO_OVERLAP


def can_succeed(bench: Bench, script: Trial) -> bool:
    """The control of a script: a store-conditional that fails whatever happens would pass every one."""
    intruders = () if script.company is Company.INTERRUPTS else (Step(NOTHING, 0),)
    (run,) = bench.run([script._replace(threads=(script.threads[0][:2], intruders))], 60, SCRIPT_SCALE)
    return any(map(scripts.succeeded, run.observation.results))
