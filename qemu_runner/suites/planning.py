"""What the plans of several suites share: what a machine or an implementation lacks, and how a tree was configured."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import NamedTuple

from cross.bundled import Bundled
from cross.calls.implementation import Implementation
from cross.calls.library import absences_among, refusals
from cross.calls.messages import HeadersBroken
from cross.kernel.implementation import Linux
from model.calls.rows import CallRow
from model.isa.rows import Variant
from qemu_runner.emulator.machines import Machine, remedy_for
from qemu_runner.suites.base import Listed, Plan, Tally
from qemu_runner.words import some

WIDTH = 69
"""The longest warning, which leaves room for what the report puts before it."""


class Lacks(NamedTuple):
    """The rows that an implementation cannot build."""

    absent: dict[str, str]
    """Why each row that it does not offer is absent."""
    broken: tuple[str, ...]
    """A row of each function and type that it offers, and that does not build."""


def probe(found: Sequence[Implementation], rows: Sequence[CallRow]) -> dict[Implementation, Lacks]:
    """One level is enough to learn what each compiler and alternative lacks, so the others get the same answer."""
    firsts = {(each.toolchain, each.alternative): each for each in reversed(found)}
    answers = {key: _lacks(first, rows) for key, first in firsts.items()}
    return {each: answers[each.toolchain, each.alternative] for each in found}


def _lacks(implementation: Implementation, rows: Sequence[CallRow]) -> Lacks:
    refused = {}
    with suppress(HeadersBroken):  # Every function will say so.
        if not isinstance(implementation, Bundled):
            refused = refusals(implementation)
        elif implementation.stand_in:  # What the bundled headers themselves lack is known without a build.
            refused = refusals(implementation, rows)
    absent = absences_among(implementation, refused)
    broken = {(row.function, row.type): row.name for row in rows if row.name in refused and row.name not in absent}
    return Lacks(absent, tuple(broken.values()))


def why_absent(row: CallRow, lacks: Iterable[Lacks]) -> str | None:
    """None if any of the implementations offers it."""
    reasons = [each.absent.get(row.name) for each in lacks]
    return reasons[0] if all(reasons) else None


def listed_instruction(variant: Variant, found: Sequence[Machine]) -> Listed:
    runs = any(machine.runs(variant) for machine in found)
    skipped = None if runs or not variant.feature else remedy_for(found[0].emulator, variant.feature.name)
    return Listed(variant.name, variant.family, variant.size, str(variant.order) if variant.access else "", skipped)


def put_under_test(plan: Plan, found: Sequence[Implementation]) -> None:
    """Enters their versions, and the notes on their configuration unless the kernel suite is there to give those."""
    for implementation in found:
        plan.tools |= implementation.tools
    if isinstance(found[0], Linux) and (plan.suite == "kernel" or "kernel" not in plan.settings.suites):
        plan.notes = configuration_notes(found)


def configuration_notes(implementations: Sequence[Implementation]) -> Tally:
    """The options of the user's .config that did not take effect: one warning for a target, and all in remarks."""
    builds = {each.toolchain.family: each for each in implementations if isinstance(each, Linux)}
    notes, important, other = Tally(), dict[str, str](), dict[str, str]()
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
