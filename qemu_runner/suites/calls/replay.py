"""Running a case file of calls."""

from dataclasses import replace

from cross.calls.implementation import rows_of
from qemu_runner.findings.document import Table
from qemu_runner.settings import Settings
from qemu_runner.suites.base import Suspect, Tally
from qemu_runner.suites.calls.case import KEYS, read_program
from qemu_runner.suites.calls.checker import CallBuild, Checker
from qemu_runner.suites.calls.describe import describe
from qemu_runner.suites.case import arch_of, suite_of
from qemu_runner.suites.checker import machine_with
from qemu_runner.suites.implementations import read_implementation
from qemu_runner.suites.planning import configuration_notes


def replay(case: Table, settings: Settings) -> Tally:
    suite, arch, origin = suite_of(case), arch_of(case, *KEYS), case.get("origin", str, "")
    program = read_program(case, rows_of(suite, arch))
    implementation = read_implementation(case, settings, arch, suite)
    build = CallBuild(settings, suite, implementation, machine_with(implementation.needs, settings, arch).emulator)
    with Checker(build, list(dict.fromkeys(call.site for call in program.calls))) as checker:
        failures = [checker.with_instructions(each)._replace(origin=origin) for each in checker.check([program])]
    suspects = [Suspect(describe(failure, build)) for failure in failures]
    notes = configuration_notes([implementation])
    return replace(checker.tally, suspects=suspects, warnings=notes.warnings, remarks=notes.remarks)
