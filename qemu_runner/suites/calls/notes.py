"""What a report must say about the way in which a tree was configured."""

from collections.abc import Sequence
from typing import NamedTuple

from cross.calls.implementation import Implementation
from cross.kernel.implementation import Linux
from cross.kernel.options import Change
from qemu_runner.settings import Settings
from qemu_runner.suites.base import Tally

WIDTH = 68
"""Of a warning, to leave room for what the report puts before it."""


class Notes(NamedTuple):
    warnings: tuple[str, ...] = ()
    remarks: tuple[str, ...] = ()

    def add_to(self, tally: Tally) -> None:
        tally.warnings += self.warnings
        tally.remarks += self.remarks

    def run(self) -> Tally:
        return Tally(warnings=list(self.warnings), remarks=list(self.remarks))


def notes_for_others(settings: Settings, implementations: Sequence[Implementation]) -> list[Notes]:
    """As a shard of another suite, if the kernel suite is not there to give them."""
    notes = Notes() if "kernel" in settings.suites else configuration_notes(implementations)
    return [notes] if any(notes) else []


def configuration_notes(implementations: Sequence[Implementation]) -> Notes:
    """The options of the user's .config that did not take effect: one warning for a target, and all in remarks."""
    builds = {each.toolchain.family: each for each in implementations if isinstance(each, Linux)}
    remarks, named = [], dict[str, Change]()
    for index, (family, linux) in enumerate(builds.items()):
        if changes := linux.prepared.changes:
            listed = ", ".join(map(str, changes))
            remarks.append(f"{linux.arch}: under {linux.toolchain}, in {linux.tree.config_file}, {listed}.")
        # A .config is made for one compiler, and under another it is bound to change.
        for change in (each for each in changes if not index or each.bears_on_atomics):
            if change.option not in named:
                named[change.option] = change._replace(option=f"{change.option} ({family})") if index else change
    if not named:
        return Notes((), tuple(remarks))
    return Notes((_warning(implementations[0].arch, list(named.values())),), tuple(remarks))


def _warning(arch: str, changes: list[Change]) -> str:
    names = [each.option for each in sorted(changes, key=lambda each: not each.bears_on_atomics)]

    def naming(count: int) -> str:
        rest = f" and {len(names) - count} more" if count < len(names) else ""
        return f"{arch} .config: {', '.join(names[:count])}{rest} did not take effect"

    count = 1
    while count < len(names) and len(naming(count + 1)) <= WIDTH:
        count += 1
    return naming(count) + "."
