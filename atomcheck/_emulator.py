"""Checking a case on an emulator that stays running from one call to the next."""

import os
import re
import shlex
import shutil
import threading
import time
import warnings
import weakref
from collections import defaultdict
from contextlib import ExitStack
from pathlib import Path

import hypothesis

from atomcheck._case import Case
from cross.errors import CannotTest
from model.isa.rows import Isa
from qemu_runner.campaign.confirmation import confirm_deviations
from qemu_runner.campaign.replay import why_not_judged
from qemu_runner.campaign.results import Results
from qemu_runner.campaign.rounds import Campaign
from qemu_runner.campaign.workers import THIS_PROCESS
from qemu_runner.cli.options import emulators_from
from qemu_runner.emulator.machines import Machine, extensions_of
from qemu_runner.findings.deviations import Claim
from qemu_runner.reports.report import make_report
from qemu_runner.reports.text import finding_text
from qemu_runner.settings import Settings
from qemu_runner.suites.base import Suspect, Tally
from qemu_runner.suites.instructions.checker import Checker
from qemu_runner.suites.instructions.replay import check_case, faults_of_the_cpu, machine_for


class Violation(AssertionError):
    """The emulator did what the architecture forbids. The message shows what is permitted and what was observed."""

    __module__ = "atomcheck"


class _Residents:
    """The running emulators of one thread. They die with the thread that started them, so no other may use them."""

    def __init__(self) -> None:
        self.process, self.checkers, self.stack = os.getpid(), dict[tuple[Machine, Isa], Checker](), ExitStack()
        weakref.finalize(self, _close, self.process, self.stack)

    def checker(self, settings: Settings, machine: Machine, isa: Isa) -> Checker:
        if (machine, isa) not in self.checkers:
            self.checkers[machine, isa] = self.stack.enter_context(Checker(settings, machine, isa))
        return self.checkers[machine, isa]


def _close(process: int, stack: ExitStack) -> None:
    if os.getpid() == process:  # After a fork they are still the parent's.
        stack.close()


_thread = threading.local()
_confirmations: dict[Settings, dict[Claim, bool | str]] = defaultdict(dict)


def check(case: Case, qemu: str | os.PathLike[str] | None = None, strict: bool = False) -> None:
    """Run the case on an emulator, and raise Violation if the model forbids how it ends.

    `qemu` is a command, a folder of QEMU binaries, or a Debian suite that `atomcheck setup --qemu` has fetched. By
    default it is the QEMU on the PATH. A known deviation raises only if `strict`. If the case cannot be run or
    judged, CannotTest is raised.

    Under `@given` two kinds of example are discarded, as by `assume(False)`: a drawn case that needs an extension
    which the emulator lacks, with a warning; and one that passed, but overran the deadline, as it does at the start.
    """
    __tracebackhide__ = True
    began, settings = time.monotonic(), Settings(emulators=((case.arch, _command(qemu, case.arch)),) if qemu else ())
    tally, results = _run(case, settings), Results(settings, confirmations=_confirmations[settings])
    if tally.suspects:
        results.add(case.arch, "instructions", tally)
        confirm_deviations(results, THIS_PROCESS, unseen_too=False)
        if failures := make_report(Campaign([results]), strict).failures:
            raise Violation("\n\n".join(finding_text(entry, saved=False) for entry in failures))
    elif reason := why_not_judged(tally):
        raise CannotTest(reason)
    if hypothesis.currently_in_test_context():
        deadline = hypothesis.settings().deadline
        hypothesis.assume(deadline is None or time.monotonic() - began < deadline.total_seconds())


def _run(case: Case, settings: Settings) -> Tally:
    if faults := faults_of_the_cpu(case._case, settings):
        return Tally(suspects=list(map(Suspect, faults)))
    try:
        machine = machine_for(case._case, settings)
    except CannotTest as lack:
        if hypothesis.currently_in_test_context() and case._drawn_from & extensions_of(settings, case.arch):
            warnings.warn(f"Some drawn cases were not checked: {lack}", stacklevel=3)
            hypothesis.reject()
        raise
    if not hasattr(_thread, "residents") or _thread.residents.process != os.getpid():
        _thread.residents = _Residents()
    checker = _thread.residents.checker(settings, machine, case._case.program.isa)
    try:
        return check_case(case._case, case._code, checker)
    except BaseException:
        checker.close()  # An interrupted guest would give its answer to the next case.
        raise


def _command(qemu: str | os.PathLike[str], arch: str) -> str:
    text = os.fspath(qemu)
    if Path(text).is_file():
        return shlex.quote(os.path.abspath(text))
    is_option = Path(text).is_dir() or text.startswith(f"{arch}=") or re.fullmatch(r"(?!qemu)[a-z-]+", text)
    return emulators_from(text)[arch] if is_option and not shutil.which(text) else text
