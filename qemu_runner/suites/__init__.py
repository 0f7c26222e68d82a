"""The suites. Each is a module with the two functions of `base.Suite`."""

from importlib import import_module
from typing import cast

from qemu_runner.suites.base import Suite

# Imported on demand, so that replaying one case does not pay for every suite.
MODULES = {
    "instructions": "qemu_runner.suites.instructions",
}


def suite(name: str) -> Suite:
    return cast(Suite, import_module(MODULES[name]))
