"""The suites. Each is a module with the two functions of `base.Suite`."""

from importlib import import_module
from typing import cast

from qemu_runner.suites.base import Suite

# Imported on demand, so that replaying one case does not pay for every suite.
MODULES = {
    "instructions": "qemu_runner.suites.instructions",
    "kernel": "qemu_runner.suites.calls.kernel",
    "builtins": "qemu_runner.suites.calls.builtins",
    "concurrency": "qemu_runner.suites.concurrency",
    "ordering": "qemu_runner.suites.ordering",
}


def suite(name: str) -> Suite:
    return cast(Suite, import_module(MODULES[name]))
