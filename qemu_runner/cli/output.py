"""The options that say where results go, and the delivery of a report to those places."""

import argparse
import os
from pathlib import Path

from cross.errors import BadInput
from qemu_runner.cli import complain
from qemu_runner.reports.files import json_text, junit_text, save_finding, write_whole
from qemu_runner.reports.report import Report
from qemu_runner.reports.text import terminal_text
from qemu_runner.statuses import COULD_NOT_TEST
from qemu_runner.words import printable


def add_output(parser: argparse.ArgumentParser, folder: str | None) -> None:
    parser.add_argument("--strict", action="store_true", help="known deviations that break a rule fail too")
    parser.add_argument(
        "--out", type=Path, default=folder, metavar="DIR", help=f"the findings folder (default: {folder or 'none'})"
    )
    parser.add_argument("--json", type=Path, metavar="FILE", help="write a JSON report")
    parser.add_argument("--junit", type=Path, metavar="FILE", help="write a JUnit report")
    parser.add_argument("--html", type=Path, metavar="FILE", help="write a report as one self-contained page")
    parser.add_argument("-v", "--verbose", action="store_true", help="show all that is known or was not checked")


def check_output(arguments: argparse.Namespace) -> None:
    """Complain before the work, and not after it."""
    for flag in ("out", "json", "junit", "html"):
        if path := getattr(arguments, flag):
            existing = next(each for each in (path, *path.absolute().parents) if each.exists())
            needs_folder = flag == "out" or existing != path
            if existing.is_dir() != needs_folder or not os.access(existing, os.W_OK):
                what = "folder" if flag == "out" else "file"
                raise BadInput(f"--{flag} {path}: a {what} cannot be written there. Name another with --{flag}.")


def deliver(report: Report, arguments: argparse.Namespace, verbose: bool = False) -> int:
    """Save, write and print the report. Returns the exit status."""
    status = report.exit_status
    try:
        if arguments.out:
            for entry in report.entries:
                save_finding(entry, arguments.out)
        for path, render in ((arguments.json, json_text), (arguments.junit, junit_text), (arguments.html, _html_text)):
            if path:
                write_whole(path, render(report))
    except OSError as error:
        complain(f"cannot save the results: {error}. Free some space, or name another place. They follow in full.")
        status, verbose = status or COULD_NOT_TEST, True
    for line in terminal_text(report, arguments.out, verbose=verbose or arguments.verbose):
        print(printable(line))
    return status


def _html_text(report: Report) -> str:
    from qemu_runner.reports.html import html_text  # Jinja is slow to load.

    return html_text(report)
