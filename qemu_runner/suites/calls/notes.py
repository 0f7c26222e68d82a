"""What a report must say about the way in which a tree was configured."""

from collections.abc import Sequence
from typing import NamedTuple

from cross.calls.implementation import Implementation
from cross.kernel.implementation import Linux
from qemu_runner.settings import Settings
from qemu_runner.suites.base import Tally
from qemu_runner.words import some

WIDTH = 69
"""The longest warning, which leaves room for what the report puts before it."""


class Notes(NamedTuple):
    """A shard that runs nothing, and only hands its lines to the report."""

    warnings: list[str]
    remarks: list[str]

    def run(self) -> Tally:
        return Tally(warnings=list(self.warnings), remarks=list(self.remarks))


def notes_for_others(settings: Settings, implementations: Sequence[Implementation]) -> list[Notes]:
    """The notes as shards of another suite, if the kernel suite is not there to give them."""
    notes = configuration_notes(implementations)
    return [notes] if any(notes) and "kernel" not in settings.suites else []


def configuration_notes(implementations: Sequence[Implementation]) -> Notes:
    """The options of the user's .config that did not take effect: one warning for a target, and all in remarks."""
    builds = {each.toolchain.family: each for each in implementations if isinstance(each, Linux)}
    notes, important, other = Notes([], []), dict[str, str](), dict[str, str]()
    for index, (family, linux) in enumerate(builds.items()):
        if changes := linux.prepared.changes:
            listed = ", ".join(map(str, changes))
            notes.remarks.append(f"{linux.arch}: under {linux.toolchain}, in {linux.tree.config_file}, {listed}.")
        for change in changes:
            if change.bears_on_atomics:
                important.setdefault(change.option, f"{change.option} ({family})" if index else change.option)
            elif index == 0:  # A .config is made for one compiler, and under another it is bound to change.
                other[change.option] = change.option
    if names := [*important.values(), *other.values()]:
        notes.warnings.append(_warning(implementations[0].arch, names))
    return notes


def _warning(arch: str, names: list[str]) -> str:
    """It names as many options as fit, and at least one."""
    lines = [f"{arch} .config: {some(names, count)} did not take effect." for count in (1, 2, 3)]
    return max((line for line in lines if len(line) <= WIDTH), key=lines.index, default=lines[0])
