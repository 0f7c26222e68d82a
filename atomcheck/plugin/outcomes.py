"""How an item ends if it finds a fault, or cannot be checked at all."""

import os
from collections.abc import Sequence
from typing import NoReturn

import pytest

from cross.errors import CannotTest, ToolMissing
from qemu_runner.emulator.machines import machines
from qemu_runner.settings import Settings
from qemu_runner.words import printable

ALWAYS, LEFT_OUT = "atomcheck_always", "atomcheck_left_out"
"""Markers of the items that are never deselected, and of those that always are."""
COULD_NOT_TEST = "atomcheck could not test: "


def emulator_problem(settings: Settings, arch: str) -> CannotTest | None:
    """Starts the target's emulator, and returns what keeps it from running a program, if anything does."""
    try:
        next(machines(settings, arch))
    except CannotTest as problem:
        return problem
    return None


def cannot_test(problem: CannotTest, emulator_is_named: bool = False) -> NoReturn:
    """Fails the item. Only a tool that is simply not installed skips it, and then only outside CI."""
    in_ci = os.environ.get("CI", "").lower() not in ("", "0", "false")
    if isinstance(problem, ToolMissing) and not (in_ci or emulator_is_named):
        pytest.skip(printable(f"{COULD_NOT_TEST}{problem}"))
    fail([f"{COULD_NOT_TEST}{problem}"])


def fail(paragraphs: Sequence[str]) -> NoReturn:
    """Fails the item without a traceback, which would show only atomcheck's own code."""
    raise pytest.fail.Exception(printable("\n\n".join(paragraphs)), pytrace=False) from None
