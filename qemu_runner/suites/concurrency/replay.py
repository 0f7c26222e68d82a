"""Trying a saved trial again beside its control, until it fails or has had far more chances than it needs."""

import time
from random import Random

from cross.errors import CannotTest
from model.concurrency import calls, instructions
from model.concurrency.operations import Company
from model.concurrency.trials import Form, Trial
from model.isa.aarch64.rules import LSE2
from qemu_runner.emulator.machines import remedy_for
from qemu_runner.findings.document import Table
from qemu_runner.rows import instruction_sets
from qemu_runner.settings import ARCHES, Settings
from qemu_runner.suites.base import Tally
from qemu_runner.suites.concurrency import controls
from qemu_runner.suites.concurrency.bench import Bench, Run
from qemu_runner.suites.concurrency.builds import CALL_SUITES, INSTRUCTIONS, Build, build
from qemu_runner.suites.concurrency.case import KEYS, overlaps_wanted, read_rarity, read_trial, refuse_absurd_sizes
from qemu_runner.suites.concurrency.overlap import coverage, remark
from qemu_runner.suites.concurrency.score import Score
from qemu_runner.suites.implementations import compiler_of, require_tree

SECONDS, SECONDS_FOR_A_CONTROL = 10.0, 1.5
"""The most that a replay takes, and that it waits for its control to be caught once."""
SCALES = (8, 32, 64)
"""Of the first tries, and then of all others. Most faults show in the first."""
CONTROL_SCALE = 2


def replay(case: Table, settings: Settings) -> Tally:
    case.allow_only(*KEYS)
    arch = case.choice("arch", ARCHES)
    name = case.get("build", str, INSTRUCTIONS).strip().lower()
    if name != INSTRUCTIONS and name.partition("/")[0] not in CALL_SUITES:
        raise case.error("build", '`build` must be "instructions", or like "kernel/lse" or "builtins/lrsc".')
    refuse_absurd_sizes(case)
    rarity = read_rarity(case)
    settings = settings.with_one_compiler(arch, compiler_of(case))
    require_tree(case, settings)
    built = build(settings, arch, name)
    trial = _runnable_trial(case, settings, built)
    variant = built.variant(trial.steps[0].operation.name)
    with Score(settings, arch) as score:
        bench = score.inquiry(name).bench
        if trial.form is Form.SCRIPT:
            runs, excuse = _follow(bench, trial)
        else:
            runs, excuse = _race(bench, trial, overlaps_wanted(trial, rarity))
        if runs and runs[-1].verdict:
            _blame(score, built, runs[-1])
    tally = Tally(programs=1, operations=sum(run.operations for run in runs), coverage=coverage(runs))
    tally.remarks, tally.suspects = remark(case.path.name, runs), score.suspects
    if tally.suspects:
        tally.checked.update(name for each in tally.suspects for name in each.finding.variants)
    elif excuse:
        tally.inconclusive[variant] = excuse
    else:
        tally.checked[variant] += 1
    return tally


def _follow(bench: Bench, script: Trial) -> tuple[list[Run], str | None]:
    (run,) = bench.run([script], SECONDS, controls.SCRIPT_SCALE)
    if not run.conclusive:
        return [run], controls.NO_CONTROL
    return [run], None if run.verdict or controls.can_succeed(bench, script) else controls.NEVER_SUCCEEDS


def _race(bench: Bench, trial: Trial, wanted: int) -> tuple[list[Run], str | None]:
    """The tries, of which only the last may have failed, and why they do not suffice for a pass if they do not."""
    random, runs, began, overlaps = Random(0), list[Run](), time.monotonic(), 0
    control = controls.control(random, trial.form, trial.company, controls.takes_a_lock(trial))
    while True:
        (beside,) = bench.run([control], SECONDS, CONTROL_SCALE)
        if beside.died or bench.gave_up:
            return runs, controls.NO_CONTROL
        scale = SCALES[min(len(runs), len(SCALES) - 1)] if controls.caught(beside) else 1
        runs += bench.run([trial], SECONDS, scale)
        if controls.caught(beside):
            overlaps += runs[-1].observation.overlaps
        if runs[-1].verdict or overlaps >= wanted:
            return runs, None
        if beside.on_one_core or time.monotonic() - began > (SECONDS if overlaps else SECONDS_FOR_A_CONTROL):
            return runs, controls.excuse(beside)
        if len(trial.threads) > 2 and trial.company is not Company.INTERRUPTS:
            # Threads that share a core never meet.
            trial = trial._replace(threads=tuple(random.sample(trial.threads, len(trial.threads))))


def _blame(score: Score, built: Build, failure: Run) -> None:
    inquiry = score.inquiry(built.name)
    for unproven in inquiry.investigate([failure]):
        score.note(built, unproven, ())
    # A run leaves what is wrong by itself to another suite, but a case that fails must be seen to.
    for proof in (*inquiry.proofs, *(run.accusing(operation) for operation, run in inquiry.wrong.items())):
        score.note(built, proof, [built.variant(proof.violation.culprit.name)])


def _runnable_trial(case: Table, settings: Settings, built: Build) -> Trial:
    """An operation that exists but cannot run here is no fault of the file's."""
    if built.implementation:
        rows = built.implementation.rows.values()
        known = calls.repertoire(rows, built.arch, built.implementation.smp)
    else:
        known = instructions.repertoire(instruction_sets(settings, built.arch), lambda _: True, frozenset({LSE2}))
    trial, offered = read_trial(case, known), built.repertoire.by_name()
    for operation in trial.operations:
        if operation.name not in offered:
            absent = f"{built.implementation} does not offer {operation.name}. Check --kernel and --cc."
            raise CannotTest(absent if built.implementation else remedy_for(built.machine.emulator, operation.name))
    threads = (tuple(step._replace(operation=offered[step.operation.name]) for step in each) for each in trial.threads)
    return trial._replace(threads=tuple(threads))
