"""Running a case file of calls."""

from cross.bundled import ALTERNATIVES as BUNDLED_ALTERNATIVES
from cross.calls.compilers import MODES
from cross.calls.implementation import WORD_SIZES
from cross.errors import CannotTest
from cross.kernel.implementation import ALTERNATIVES as LINUX_ALTERNATIVES
from model.calls.builtins import builtin_rows
from model.calls.kernel import kernel_rows
from qemu_runner.emulator.machines import machines, remedy_for
from qemu_runner.findings.document import Table
from qemu_runner.settings import ARCHES, Settings
from qemu_runner.suites.base import Suspect, Tally
from qemu_runner.suites.calls.case import KEYS, read_program
from qemu_runner.suites.calls.checker import Bench, Checker
from qemu_runner.suites.calls.describe import describe
from qemu_runner.suites.calls.notes import configuration_notes
from qemu_runner.suites.case import suite_of
from qemu_runner.suites.implementations import LEVELS, compiler_of, implementations, require_tree


def replay(case: Table, settings: Settings) -> Tally:
    suite = suite_of(case)
    case.allow_only(*KEYS)
    arch, origin = case.choice("arch", ARCHES), case.get("origin", str, "")
    program = read_program(case, (kernel_rows if suite == "kernel" else builtin_rows)(WORD_SIZES[arch]))
    sites = list(dict.fromkeys(call.site for call in program.calls))
    with Checker(_bench(suite, case, settings, arch), sites) as checker:
        failures = checker.refusals() if checker.refused else checker.check([program])
    for failure in failures:
        traced = checker.with_instructions(failure)._replace(origin=origin)
        checker.tally.suspects.append(Suspect(describe(traced, checker.bench)))
    configuration_notes([checker.bench.implementation]).add_to(checker.tally)
    return checker.tally


def _bench(suite: str, case: Table, settings: Settings, arch: str) -> Bench:
    """As the case has it, except that --cc and --kernel say what is under test."""
    names = [*BUNDLED_ALTERNATIVES[arch], *LINUX_ALTERNATIVES[arch]] if suite == "kernel" else [*MODES[arch]]
    alternative = case.choice("alternative", dict.fromkeys(names), names[0])
    level, compiler = case.choice("level", LEVELS[suite], "-O2"), compiler_of(case)
    require_tree(case, settings)
    machine = next(machines(settings, arch))
    found = implementations(settings.with_one_compiler(arch, compiler), arch, suite, [level]).implementations
    for implementation in found:
        if implementation.alternative == alternative:
            if lacking := implementation.needs - machine.features:
                raise CannotTest(remedy_for(machine.emulator, " and ".join(sorted(lacking))))
            return Bench(settings, suite, implementation, machine.emulator)
    raise CannotTest(f"{found[0].origin} has no {alternative} alternative. Change `alternative`, or --kernel.")
