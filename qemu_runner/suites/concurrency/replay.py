"""Trying a saved trial again, until it fails or has had a fair chance to."""

from cross.errors import CannotTest
from model.concurrency import calls, instructions
from model.concurrency.trials import Trial
from model.isa.aarch64.rules import LSE2
from qemu_runner.emulator.machines import remedy_for
from qemu_runner.findings.document import Table
from qemu_runner.rows import instruction_sets
from qemu_runner.settings import ARCHES, Settings
from qemu_runner.suites.base import Suspect, Tally
from qemu_runner.suites.calls.implementations import compiler_of, require_tree
from qemu_runner.suites.concurrency.bench import Bench
from qemu_runner.suites.concurrency.builds import CALL_SUITES, INSTRUCTIONS, Build, build
from qemu_runner.suites.concurrency.cases import KEYS, read_trial
from qemu_runner.suites.concurrency.findings import make_finding
from qemu_runner.suites.concurrency.overlap import NO_OVERLAP, coverage, remark

TRIES, FAILURES = 8, 3


def replay(case: Table, settings: Settings) -> Tally:
    case.allow_only(*KEYS)
    arch = case.choice("arch", ARCHES)
    name = case.get("build", str, INSTRUCTIONS).strip().lower()
    if name != INSTRUCTIONS and name.partition("/")[0] not in CALL_SUITES:
        raise case.error("build", '`build` must be "instructions", or like "kernel/lse" or "builtins/lrsc".')
    settings = settings.with_one_compiler(arch, compiler_of(case))
    require_tree(case, settings)
    built = build(settings, arch, name)
    trial = _runnable_trial(case, settings, built)
    with Bench(built) as bench:
        run = bench.insist(trial, TRIES, FAILURES)
    variant = built.variant((run.verdict.violation.culprit if run.verdict else trial.steps[0].operation).name)
    tally = Tally(programs=1, operations=run.operations, coverage=coverage([run]))
    tally.remarks = remark(case.path.name, [run])
    if run.verdict:
        tally.suspects.append(Suspect(make_finding(built, run, variant)))
    if run.verdict or run.conclusive:
        tally.checked[variant] += 1
    else:
        tally.inconclusive[variant] = NO_OVERLAP
    return tally


def _runnable_trial(case: Table, settings: Settings, built: Build) -> Trial:
    """An operation that exists but cannot run here is no fault of the file's."""
    if built.implementation:
        rows = built.implementation.rows.values()
        known = calls.repertoire(rows, built.arch, built.implementation.smp)
    else:
        known = instructions.repertoire(instruction_sets(settings, built.arch), lambda _: True, frozenset({LSE2}))
    trial = read_trial(case, known)
    for operation in (step.operation for step in trial.steps):
        if operation.name not in built.repertoire.by_name():
            absent = f"{built.implementation} does not offer {operation.name}. Check --kernel and --cc."
            raise CannotTest(absent if built.implementation else remedy_for(built.machine.emulator, operation.name))
    return trial
