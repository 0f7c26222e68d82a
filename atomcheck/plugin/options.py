"""atomcheck's options on pytest's command line.

Each has a long name, such as `--atomcheck-qemu`, and also its usual name unless the project has taken that.
"""

import argparse
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pytest

from cross.errors import BadInput, CannotTest
from qemu_runner.cli.options import DEMANDS, SELECTION, TIME, attribute, demands_from, settings_from
from qemu_runner.reports.demands import Demands
from qemu_runner.settings import Settings

DEFAULT_SEED = 1
"""A test that passed yesterday must not fail today by the luck of the draw."""
OPTIONS: dict[str, dict[str, Any]] = {
    **SELECTION,
    **DEMANDS,
    "--seed": SELECTION["--seed"] | {"default": DEFAULT_SEED, "help": f"draw other programs (default: {DEFAULT_SEED})"},
    "--time": TIME | {"help": "keep drawing for this long"},
    "--out": {"default": "atomcheck-findings", "metavar": "DIR", "help": "the findings folder"},
    "--strict-deviations": {"action": "store_true", "help": "known deviations fail too; so does --strict"},
}
TAKE_A_PATH = ("--qemu", "--kernel", "--kernel-config", "--rows", "--deviations", "--baseline", "--out")


@dataclass(frozen=True)
class PytestOptions:
    """What the command line asked of atomcheck."""

    settings: Settings
    demands: Demands
    named_arches: list[str]
    seconds: float | None
    out: Path
    strict: bool


_options = pytest.StashKey[PytestOptions]()


def add_long_names(parser: pytest.Parser) -> None:
    group = parser.getgroup("atomcheck", "atomcheck (each option also has a long name, such as --atomcheck-qemu)")
    for flag, details in OPTIONS.items():
        group.addoption(_long_name(flag), **details | {"help": argparse.SUPPRESS})


def add_short_names(parser: pytest.Parser) -> None:
    for flag, details in OPTIONS.items():
        if _is_free(parser, flag):
            parser.getgroup("atomcheck").addoption(flag, **details, dest=attribute(_long_name(flag)))


def _long_name(flag: str) -> str:
    return f"--atomcheck-{flag.removeprefix('--')}"


def _is_free(parser: pytest.Parser, flag: str) -> bool:
    try:
        _, unknown = parser.parse_known_and_unknown_args([flag])
    except pytest.UsageError:  # It is somebody's option, and wants a value.
        return False
    return flag in unknown


def join_paths(words: list[str]) -> list[str]:
    """Turns `--qemu PATH` into `--qemu=PATH` wherever PATH exists."""
    flags = {*TAKE_A_PATH, *map(_long_name, TAKE_A_PATH)}
    joined: list[str] = []
    for word in words:
        if joined and joined[-1] in flags and os.path.exists(word):
            joined[-1] += f"={word}"
        else:
            joined.append(word)
    return joined


def read_options(config: pytest.Config) -> None:
    given = argparse.Namespace(**{attribute(flag): config.getoption(_long_name(flag)) for flag in OPTIONS})
    try:
        settings = settings_from(given)
        demands = demands_from(given, settings)
    except (BadInput, CannotTest) as error:
        raise pytest.UsageError(str(error)) from None
    strict = given.strict_deviations or "--strict" in config.invocation_params.args
    out = Path(os.path.abspath(os.path.expanduser(given.out)))
    config.stash[_options] = PytestOptions(settings, demands, given.arch, given.time, out, strict)


def options_of(config: pytest.Config) -> PytestOptions:
    if _options not in config.stash:
        pytest.fail("atomcheck.conformance needs atomcheck's plugin. Add `-p atomcheck.plugin`.", pytrace=False)
    return config.stash[_options]
