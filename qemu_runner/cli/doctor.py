"""atomcheck doctor"""

import argparse
import importlib.util
from collections.abc import Iterator

from cross.cache import cache_root
from cross.errors import CannotTest
from cross.toolchain import find_toolchain
from qemu_runner.cli.options import add_selection, settings_from
from qemu_runner.cli.packages import missing_packages
from qemu_runner.emulator.command import find_emulator
from qemu_runner.emulator.cpus import DECLARED
from qemu_runner.emulator.debian import fetched_suites
from qemu_runner.emulator.machines import machines, remedy_for
from qemu_runner.rows import instruction_sets
from qemu_runner.settings import Settings
from qemu_runner.statuses import CONFORMS, COULD_NOT_TEST, FINDINGS
from qemu_runner.suites.instructions.inspection import inspect
from qemu_runner.words import printable


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_selection(parser)


def main(arguments: argparse.Namespace) -> int:
    settings = settings_from(arguments)
    sections = {arch: list(_target(settings, arch)) for arch in settings.arches}
    for heading, lines in {**sections, "optional": list(_optional(settings))}.items():
        print(heading, *(printable(f"  {name:<10}{text}") for name, text in lines), sep="\n")
    labels = {name for lines in sections.values() for name, _ in lines}
    return FINDINGS if "BROKEN" in labels else COULD_NOT_TEST if "MISSING" in labels else CONFORMS


def _target(settings: Settings, arch: str) -> Iterator[tuple[str, str]]:
    usable = True
    for name, find in (("compiler", settings.toolchain), ("emulator", lambda arch: find_emulator(settings, arch))):
        try:
            tool = find(arch)
            yield name, f"{tool} ({tool.command[0]})"
        except CannotTest as problem:
            usable = False
            yield "MISSING", str(problem)
    if not usable:
        return
    try:
        found = list(machines(settings, arch))
    except CannotTest as problem:
        yield "MISSING", str(problem)
        return
    for machine in found:
        extensions = machine.features | machine.traits.intersection(DECLARED[arch])
        traits = f" ({', '.join(sorted(machine.traits - extensions))})" if machine.traits - extensions else ""
        yield "runs", f"{machine.cpu_name or 'its own CPU'}: {', '.join(sorted(extensions))}{traits}"
    for cause in (finding.cause for finding in inspect(settings, arch).findings):
        yield "BROKEN", f"{cause.subject} {cause.summary}. `atomcheck run` reports it in full."
    features = {v.feature.name for isa in instruction_sets(settings, arch) for v in isa.under_test if v.feature}
    if lacking := features.difference(*(machine.features for machine in found)):
        yield "lacks", remedy_for(found[0].emulator, ", ".join(sorted(lacking)))


def _optional(settings: Settings) -> Iterator[tuple[str, str]]:
    try:
        yield "clang", str(find_toolchain(settings.arches[0], "clang"))
    except CannotTest:
        yield "clang", "not installed. Run `atomcheck setup --with clang`."
    missing = missing_packages("kernel")
    yield "--kernel", f"needs {', '.join(missing)}. Run `atomcheck setup --with kernel`." if missing else "ready"
    yield "--qemu", ", ".join(fetched_suites()) or "no other QEMU yet. Run `atomcheck setup --qemu trixie`."
    has_dask = importlib.util.find_spec("distributed")
    yield "dask", "installed" if has_dask else 'not installed. Run `pip install ".[dask]"`.'
    yield "cache", str(cache_root())
