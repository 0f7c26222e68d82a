"""The options that say what to test. pytest takes the same ones."""

import argparse
import os
import secrets
import shlex
import shutil
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from cross.errors import BadInput, CannotTest
from qemu_runner.cli import complain
from qemu_runner.emulator.activity import usable_cores
from qemu_runner.emulator.debian import fetched_folder
from qemu_runner.findings.deviations import load_deviations
from qemu_runner.reports.demands import Demands, read_baseline, required_extensions
from qemu_runner.reports.entries import Place
from qemu_runner.rows import with_rows
from qemu_runner.settings import ARCHES, SUITES, PerArch, Settings


def bounded(kind: Callable[[str], float], lowest: float, highest: float) -> Callable[[str], float]:
    def read(text: str) -> float:
        try:
            if lowest <= (value := kind(text)) <= highest:
                return value
        except ValueError:
            pass
        raise argparse.ArgumentTypeError(f"{text!r} is not a number from {lowest:g} to {highest:g}")

    return read


def absolute(text: str) -> Path:
    return Path(os.path.expanduser(text)).absolute()


REPEATABLE: dict[str, Any] = {"action": "append", "default": []}
SELECTION: dict[str, dict[str, Any]] = {
    "--arch": REPEATABLE | {"choices": ARCHES, "help": "a target; repeatable (default: all)"},
    "--suite": REPEATABLE | {"choices": SUITES, "help": "a suite; repeatable (default: all)"},
    "--qemu": REPEATABLE
    | {
        "metavar": "DIR|SUITE|ARCH=COMMAND",
        "help": "a folder of qemu-ARCH binaries, a Debian suite that `setup --qemu` fetched, "
        "or any command that takes an ELF path; several for one target are compared",
    },
    "--cc": REPEATABLE | {"metavar": "gcc|clang|ARCH=COMMAND", "help": "the cross compiler; several are compared"},
    "--kernel": {"type": absolute, "metavar": "TREE", "help": "test this Linux tree's headers, not the bundled ones"},
    "--kernel-config": {"type": absolute, "metavar": "FILE", "help": "a .config for the tree (default: defconfig)"},
    "--rows": REPEATABLE | {"type": absolute, "metavar": "FILE", "help": "a Python file of your own instruction rows"},
    "--deviations": REPEATABLE | {"type": absolute, "metavar": "FILE", "help": "a file of your own known deviations"},
    "--seed": {"type": int, "metavar": "N", "help": "draw the same programs again (default: a new seed)"},
}
DEMANDS: dict[str, dict[str, Any]] = {
    "--require": REPEATABLE | {"metavar": "EXTENSION", "help": "fail unless it runs; named as doctor does; repeatable"},
    "--baseline": {"type": absolute, "metavar": "REPORT.json", "help": "fail if a variant judged there cannot run"},
}
TIME: dict[str, Any] = {"type": bounded(float, 0, 1e9), "metavar": "SECONDS"}


def add_selection(parser: argparse.ArgumentParser) -> None:
    for flag, details in SELECTION.items():
        parser.add_argument(flag, **details)
    parser.add_argument("-k", dest="keywords", metavar="TEXT", help="only variants whose name has it", **REPEATABLE)


def add_demands(parser: argparse.ArgumentParser, *flags: str) -> None:
    for flag in flags or DEMANDS:
        parser.add_argument(flag, **DEMANDS[flag])
    parser.set_defaults(baseline=None)


def add_only(parser: argparse.ArgumentParser, *flags: str) -> None:
    """Adds some options of the selection. The rest keep their defaults."""
    for flag in flags:
        parser.add_argument(flag, **SELECTION[flag])
    parser.set_defaults(**{attribute(flag): details.get("default") for flag, details in SELECTION.items()})


def attribute(flag: str) -> str:
    return flag.removeprefix("--").replace("-", "_")


def add_jobs(parser: argparse.ArgumentParser) -> None:
    meaning = "worker processes (default: one a core)"
    parser.add_argument("-j", "--jobs", type=bounded(int, 1, 1024), default=usable_cores(), metavar="N", help=meaning)


def settings_from(arguments: argparse.Namespace) -> Settings:
    compared = compared_from(arguments)
    if len(compared) > 1:
        raise BadInput("only `run` and `hunt` compare several emulators or compilers. Give one for each target.")
    return next(iter(compared.values()))


def compared_from(arguments: argparse.Namespace) -> dict[str, Settings]:
    """Returns the settings for each combination of emulator and compiler, by label. A single one has no label."""
    emulators = _combine({text: emulators_from(text) for text in arguments.qemu})
    compilers = _combine({text: _compilers(text) for text in arguments.cc})
    base = Settings(
        arches=tuple(dict.fromkeys(arguments.arch)) or _default_arches(arguments, emulators, compilers),
        suites=tuple(dict.fromkeys(arguments.suite)) or SUITES,
        keywords=tuple(getattr(arguments, "keywords", ())),
        thorough=bool(arguments.suite),
        kernel=arguments.kernel,
        kernel_config=arguments.kernel_config,
        rows=tuple(arguments.rows),
        deviations=tuple(arguments.deviations),
        seed=secrets.randbelow(10**9) if arguments.seed is None else arguments.seed,
    )
    if base.kernel_config and not base.kernel:
        raise BadInput("--kernel-config needs a tree. Add --kernel TREE.")
    with_rows(base.rows)  # Complain of a wrong file now, and not in a worker.
    _check_deviations(base)
    return {
        ", ".join(filter(None, (qemu, cc))): replace(base, emulators=emulator, compilers=compiler)
        for qemu, emulator in emulators.items()
        for cc, compiler in compilers.items()
    }


def demands_from(arguments: argparse.Namespace, settings: Settings) -> Demands:
    def is_selected(place: Place) -> bool:
        # A target that only fell out of --qemu DIR is lost, and not left out on purpose.
        arch, suite, name = place
        return arch in (arguments.arch or ARCHES) and suite in settings.suites and settings.selects(name)

    extensions = required_extensions(arguments.require, settings)
    baseline = read_baseline(arguments.baseline, is_selected) if arguments.baseline else ()
    return Demands(required_arches(arguments), settings.thorough, extensions, baseline)


def required_arches(arguments: argparse.Namespace) -> tuple[str, ...]:
    """Returns the targets that the user named, and that must therefore not be skipped."""
    return (*arguments.arch, *(text.partition("=")[0] for text in (*arguments.qemu, *arguments.cc)))


def _check_deviations(settings: Settings) -> None:
    """An entry that can match nothing is no error, since a file that was stored must keep working."""
    for deviation in load_deviations(settings.deviations):
        if deviation.entry.path in settings.deviations:
            from qemu_runner.suites.vocabulary import dead_keys  # It brings in every suite.

            for message in dead_keys(deviation, settings):
                complain(f"warning: {message}")


def _combine(choices: dict[str, dict[str, str]]) -> dict[str, PerArch]:
    """Groups the values of --qemu or --cc into what is compared, by label. A single group has no label.

    The first value for each target goes into the first group, and so on. But a value for one target overrides
    a single value for all: `--qemu DIR --qemu arm=COMMAND`.
    """
    for_all = {text: commands for text, commands in choices.items() if len(commands) > 1}
    shared = next(iter(for_all.values())) if len(for_all) == 1 else {}
    groups: list[dict[str, str]] = [{}]  # Each holds the value that was given for each of its targets.
    for text, commands in choices.items():
        if commands is not shared:
            if all(group.keys() & commands.keys() for group in groups):
                groups.append({})
            next(group for group in groups if not group.keys() & commands.keys()).update(dict.fromkeys(commands, text))
    combined = {}
    for group in groups:
        label = " ".join(dict.fromkeys(group.values())) if len(groups) > 1 else ""
        combined[label] = tuple((shared | {arch: choices[text][arch] for arch, text in group.items()}).items())
    return combined


def _default_arches(arguments: argparse.Namespace, *combined: dict[str, PerArch]) -> tuple[str, ...]:
    """Returns all the targets, except those that a named folder lacks or that one side of a comparison lacks."""
    arches = set(ARCHES)
    for groups in combined:
        if len(groups) > 1:
            arches.intersection_update(*map(dict, groups.values()))
    for text in arguments.qemu:
        if text.partition("=")[0] not in ARCHES:
            present = {arch for arch, command in emulators_from(text).items() if Path(shlex.split(command)[0]).exists()}
            arches &= present | set(required_arches(arguments))
    return tuple(arch for arch in ARCHES if arch in arches)


def _for_one_arch(flag: str, text: str) -> dict[str, str] | None:
    arch, equals, command = text.partition("=")
    if not equals or os.sep in arch:
        return None
    if arch not in ARCHES:
        raise BadInput(f"{flag} {text}: {arch!r} is not a target. Use one of: {', '.join(ARCHES)}.")
    try:
        program, *words = shlex.split(command)
    except ValueError:
        raise BadInput(f"{flag} {text}: the command is empty or has an open quote. Write ARCH=COMMAND.") from None
    return {arch: shlex.join([str(absolute(program)) if os.sep in program else program, *words])}


def emulators_from(text: str) -> dict[str, str]:
    """Returns the command for each target that one value of --qemu names."""
    if commands := _for_one_arch("--qemu", text):
        return commands
    if text == "system":
        return {arch: shlex.quote(shutil.which(f"qemu-{arch}") or f"qemu-{arch}") for arch in ARCHES}
    folder = absolute(text)
    if not any(folder.glob("qemu-*")):  # A folder called trixie may well be something else.
        folder = fetched_folder(text) or folder
    if not folder.is_dir():
        remedy = (
            f"To fetch that Debian suite's QEMU, run `atomcheck setup --qemu {text}`."
            if text.isalpha()
            else "For one binary, write ARCH=COMMAND."
        )
        raise BadInput(f"--qemu {text}: no such folder. {remedy}")
    paths = {arch: [folder / f"qemu-{arch}", folder / f"qemu-{arch}-static"] for arch in ARCHES}
    found = {arch: next(filter(Path.exists, names), names[0]) for arch, names in paths.items()}
    if not any(map(Path.exists, found.values())):
        raise CannotTest(f"--qemu {text}: the folder holds no qemu-riscv64, qemu-aarch64 or the like. Build one.")
    return {arch: shlex.quote(str(path)) for arch, path in found.items()}


def _compilers(text: str) -> dict[str, str]:
    if text in ("gcc", "clang"):
        return dict.fromkeys(ARCHES, text)
    if commands := _for_one_arch("--cc", text):
        return commands
    raise BadInput(f"--cc {text}: write gcc, clang, or ARCH=COMMAND.")
