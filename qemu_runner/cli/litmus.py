"""atomcheck litmus"""

import argparse
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path

from cross.errors import BadInput, CannotTest
from model.isa.hart import BeyondModel
from model.isa.syntax import SyntaxProblem
from model.memory.litmus.judge import Verdict, judge
from model.memory.litmus.parse import parse_litmus
from model.memory.litmus.report import report, show_state
from model.memory.litmus.test import RISCV, Litmus
from model.memory.rvwmo import RVWMO
from qemu_runner.cli import complain
from qemu_runner.cli.options import add_only, bounded, settings_from
from qemu_runner.emulator.guest import EmulatorDied
from qemu_runner.findings.document import read_text
from qemu_runner.reports.words import printable
from qemu_runner.settings import Settings
from qemu_runner.statuses import BAD_INPUT, COULD_NOT_TEST
from qemu_runner.suites.ordering.running import Runner, host_caveat

JUDGED, REFUSED, NOT_RUN, FORBIDDEN = "judged", "refused", "not run", "with a forbidden state"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("tests", nargs="+", type=Path, metavar="FILE_OR_DIR", help="a .litmus file, or a folder of them")
    add("--run", action="store_true", help="also run each on QEMU, and flag states that the model forbids")
    add("--time", type=bounded(float, 0, 600), default=0.2, metavar="SECONDS", help="to run each (default: 0.2)")
    add("--zalasr", action="store_true", help="read lw.aq and sw.rl as Zalasr does (RCsc), not as herd7 (RCpc)")
    add_only(parser, "--qemu", "--cc")


def main(arguments: argparse.Namespace) -> int:
    counts: Counter[str] = Counter()
    with ExitStack() as resources:
        runners = _Runners(settings_from(arguments), resources) if arguments.run else None
        for path in _files(arguments.tests):
            try:
                test, verdict = _judge(path, arguments.zalasr)
            except BadInput as refusal:
                complain(refusal)
                counts[REFUSED] += 1
                continue
            counts[JUDGED] += 1
            print(*map(printable, report(test, verdict)), sep="\n")
            if verdict.loops:
                complain(f"{path}: loops are followed twice at most, so states may be missing.")
            try:
                counts[FORBIDDEN] += bool(runners and runners.shows_forbidden(test, verdict, arguments.time))
            except CannotTest as problem:
                complain(f"{path}: not run: {problem}")
                counts[NOT_RUN] += 1
            print()
    if arguments.run:
        print(host_caveat())
    if counts.total() > 1:
        complain(", ".join(f"{number:,} {what}" for what, number in (+counts).items()) + ".")
    return 1 if counts[FORBIDDEN] else BAD_INPUT if counts[REFUSED] else COULD_NOT_TEST * bool(counts[NOT_RUN])


def _files(paths: Sequence[Path]) -> Iterator[Path]:
    for path in paths:
        found = sorted(path.rglob("*.[lL][iI][tT][mM][uU][sS]")) if path.is_dir() else []
        yield from found or [path]


def _judge(path: Path, zalasr: bool) -> tuple[Litmus, Verdict]:
    if path.is_dir():
        raise BadInput(f"{path}: holds no .litmus file. Name another folder.")
    try:
        test = parse_litmus(read_text(path))
        return test, judge(test, RVWMO if zalasr and test.dialect is RISCV else None)
    except SyntaxProblem as problem:
        raise BadInput(f"{path}:{problem.line}: not judged: {problem}") from None
    except BeyondModel as reason:
        raise BadInput(f"{path}: not judged: {reason}.") from None


class _Runners:
    """One resident guest for each target, started when it is first needed."""

    def __init__(self, settings: Settings, resources: ExitStack) -> None:
        self.settings, self.resources = settings, resources
        self.by_arch: dict[str, Runner] = {}

    def shows_forbidden(self, test: Litmus, verdict: Verdict, seconds: float) -> bool:
        arch = test.dialect.arch
        if arch not in self.by_arch:
            self.by_arch[arch] = self.resources.enter_context(Runner(self.settings, arch))
        runner = self.by_arch[arch]
        try:
            observed = runner.run(runner.build([test])[0], verdict, seconds)
        except EmulatorDied as death:
            raise CannotTest(f"{runner.machine.emulator} gave no result: {death}.") from None
        print(f"Ran {observed.states.total():,} times on {runner.machine.emulator}")
        flag = "  not judged: a loop ran longer than the model follows it" if verdict.loops else "  FORBIDDEN"
        for state, times in sorted(observed.states.items()):
            print(f"{times:>10}  {show_state(test, state)}{flag * (state in observed.unexplained)}")
        return bool(observed.unexplained) and not verdict.loops
