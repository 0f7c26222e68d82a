"""The command line. Each command is a module with `add_arguments` and `main`.

Little is imported here, so that a broken installation too ends in status 125.
"""

import argparse
import io
import os
import signal
import sys
import traceback
from collections.abc import Sequence
from importlib import import_module

from qemu_runner.statuses import BAD_INPUT, COULD_NOT_TEST, INTERRUPTED
from qemu_runner.words import printable

COMMANDS = {
    "setup": "install or fetch what is missing",
    "doctor": "what is here, what it can run, and how to get the rest",
    "list": "the families and variants, and whether they can run here",
    "run": "the main job: draw programs, run them, and hold them against the model",
    "replay": "run case files",
    "diff": "compare the code that two kernel trees generate",
    "litmus": "judge litmus tests",
    "hunt": "a long, resumable campaign",
    "power": "plant faults, and count how many the suite catches",
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # A user's text must not fail in an ASCII locale.
    try:
        status = _run(list(sys.argv[1:] if argv is None else argv))
        sys.stdout.flush()
        return status
    except KeyboardInterrupt:
        return INTERRUPTED
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 128 + signal.SIGPIPE
    except OSError as error:
        complain(f"{error}. Check the free disk space and the permissions.")
    except Exception as error:  # Python would exit with 1, which means findings.
        complain(describe_crash(error))
    return COULD_NOT_TEST


def complain(message: object) -> None:
    print(f"atomcheck: {printable(str(message))}", file=sys.stderr)


def describe_crash(error: Exception) -> str:
    if os.environ.get("ATOMCHECK_TRACEBACK"):
        traceback.print_exception(error)
    what = f"{type(error).__name__}: {str(error)[:300]}"
    return f"internal error, {what}. Please report it, with the output under ATOMCHECK_TRACEBACK=1."


def _run(words: list[str]) -> int:
    from cross.errors import BadInput, CannotTest

    parser = argparse.ArgumentParser(
        "atomcheck",
        description="A property-based conformance suite for atomics.",
        epilog="Exit status: 0 conforms, 1 findings, 2 bad usage or input, 125 could not test.",
    )
    parser.add_argument("--version", action="version", version=_version() if "--version" in words else "")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        if words[:1] == [name]:  # Only its own imports are worth a command's time.
            module = import_module(f"{__name__}.{name}")
            module.add_arguments(command)
    try:
        arguments = parser.parse_args(words)
    except SystemExit as ending:
        return int(ending.code or 0)
    try:
        return int(module.main(arguments))
    except (BadInput, CannotTest) as error:
        complain(error)
        return BAD_INPUT if isinstance(error, BadInput) else COULD_NOT_TEST


def _version() -> str:
    from importlib.metadata import version

    return f"atomcheck {version('atomcheck')}"
