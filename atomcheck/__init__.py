"""atomcheck as a library: cases, the model's answers, and checks on an emulator.

The names in `__all__` are kept from release to release. docs/library.md is the guide.
"""

from atomcheck import _shadowing  # noqa: F401  # First, so that it can explain why the others would fail.

# isort: split
from atomcheck import strategies
from atomcheck._case import Case, load
from atomcheck._emulator import Violation, check
from atomcheck._model import Outcome, outcomes, permits
from cross.errors import BadInput, CannotTest

__all__ = [
    "BadInput",
    "CannotTest",
    "Case",
    "Outcome",
    "Violation",
    "check",
    "load",
    "outcomes",
    "permits",
    "strategies",
]
