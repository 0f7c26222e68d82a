"""The ordering suite: compiled code against its contracts, and the emulator against the memory models."""

from qemu_runner.findings.document import Table
from qemu_runner.settings import Settings
from qemu_runner.suites.base import Plan, Tally


def plan(settings: Settings, arch: str) -> Plan:
    from qemu_runner.suites.ordering.planning import make_plan

    return make_plan(settings, arch)


def replay(case: Table, settings: Settings) -> Tally:
    from qemu_runner.suites.ordering.cases import replay_case

    return replay_case(case, settings)
