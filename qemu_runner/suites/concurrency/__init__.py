"""The concurrency suite: atomicity between threads, between processes and under interrupts."""

from qemu_runner.settings import Settings
from qemu_runner.suites.base import Plan
from qemu_runner.suites.concurrency.replay import replay

__all__ = ["plan", "replay"]


def plan(settings: Settings, arch: str) -> Plan:
    # Imported here because it brings in Hypothesis, which a replay should not wait for.
    from qemu_runner.suites.concurrency.planning import make_plan

    return make_plan(settings, arch)
