"""The suites. Each folder has the same files for the same jobs; docs/architecture.md lists them."""

from importlib import import_module
from types import ModuleType

from qemu_runner.findings.document import Table
from qemu_runner.settings import Settings
from qemu_runner.suites.base import Plan, Tally
from qemu_runner.suites.case import suite_of

CALL_SUITES = ("kernel", "builtins")
"""These two share the folder `calls`."""


def make_plan(settings: Settings, arch: str, suite: str) -> Plan:
    """Raises CannotTest if nothing can run for want of a tool, and BadInput if the settings are wrong."""
    make = _module(suite, "planning").make_plan
    plan: Plan = make(settings, arch, suite) if suite in CALL_SUITES else make(settings, arch)
    return plan


def replay(case: Table, settings: Settings) -> Tally:
    """Run a case file. It raises as `make_plan` does."""
    tally: Tally = _module(suite_of(case), "replay").replay(case, settings)
    return tally


def _module(suite: str, job: str) -> ModuleType:
    """Imported on demand, so that a replay waits neither for the other suites nor for Hypothesis."""
    return import_module(f"{__name__}.{'calls' if suite in CALL_SUITES else suite}.{job}")
