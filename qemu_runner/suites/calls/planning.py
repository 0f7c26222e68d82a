"""What there is to test on one target, and how it is split into shards."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from statistics import median

from cross.bundled import Bundled
from cross.calls.implementation import Implementation
from cross.calls.library import absences_among, refusals
from cross.calls.messages import HeadersBroken
from cross.kernel.implementation import ALTERNATIVES, Linux
from model.calls.rows import CallRow
from qemu_runner.emulator.machines import Machine, machines
from qemu_runner.settings import Settings
from qemu_runner.suites.base import Listed, Shard
from qemu_runner.suites.calls.checker import CallBuild, label_of
from qemu_runner.suites.calls.notes import Notes, configuration_notes
from qemu_runner.suites.calls.shard import BuildGroup, CallShard
from qemu_runner.suites.implementations import LEVELS, implementations, why_cannot_run


@dataclass
class CallPlan:
    tools: dict[str, str]
    notes: Notes
    variants: list[Listed] = field(default_factory=list)
    groups: dict[str, BuildGroup] = field(default_factory=dict)
    """By their labels."""
    default_rounds: int = 1

    def shards(self, round: int, seen: Counter[str]) -> Sequence[Shard]:
        shards: list[Shard] = []
        for label, group in self.groups.items():
            counts = {name: seen[f"{name}/{label}"] for name in group.rows}
            middle = median(counts.values())
            favoured = frozenset(name for name, count in counts.items() if count < middle)
            shards += [CallShard(group, build, round, favoured) for build in group.builds_in(round)]
        return [*shards, self.notes] if shards and any(self.notes) else shards


def make_plan(settings: Settings, arch: str, suite: str) -> CallPlan:
    machine = next(machines(settings, arch))
    found, missing = implementations(settings, arch, suite, LEVELS[suite])
    plan = CallPlan(dict(machine.emulator.tools), configuration_notes(found))
    labelled: dict[str, list[Implementation]] = defaultdict(list)
    for implementation in found:
        labelled[label_of(suite, implementation)].append(implementation)
        plan.tools |= implementation.tools
    for label, members in labelled.items():
        _add_group(plan, settings, suite, machine, label, members)

    if isinstance(found[0], Linux):
        compilers = dict.fromkeys(str(each.toolchain) for each in found)
        plan.notes.remarks.append(f"{arch} kernel: {found[0].origin}, built by {' and '.join(compilers)}.")
        reason = "absent: as these compilers build it, the tree has no such alternative."
        missing |= {name: reason for name in ALTERNATIVES[arch] if name not in labelled}
    for label, reason in missing.items():
        if settings.selects(f"all/{label}"):
            plan.variants.append(Listed(f"all/{label}", label, skipped=reason))
    return plan


def _add_group(
    plan: CallPlan, settings: Settings, suite: str, machine: Machine, label: str, members: list[Implementation]
) -> None:
    """List the variants that have this label, and plan the builds that can run them."""
    first, emulator = members[0], machine.emulator
    rows = [row for row in first.rows.values() if settings.selects(f"{row.name}/{label}")]
    # One level is enough to learn what each compiler and alternative offers.
    probes = {each: _probe(each, rows) for each in members if rows and each.level == first.level}
    broken = {each: names for each, (_, names) in probes.items()}
    runnable = [each for each in members if not why_cannot_run(each, machine)]
    names = []
    for row in rows:
        reasons = [absent.get(row.name) for absent, _ in probes.values()]
        skipped = reasons[0] if all(reasons) else None
        if not runnable:
            skipped = why_cannot_run(first, machine)
        size = 0 if row.is_barrier else row.type.size
        plan.variants.append(Listed(f"{row.name}/{label}", row.family, size, str(row.order), skipped))
        if not skipped:
            names.append(row.name)
    if names:
        builds = tuple(CallBuild(settings, suite, each, emulator, broken.get(each, ())) for each in runnable)
        plan.groups[label] = BuildGroup(builds, tuple(names))
        for name in sorted({each.alternative for each in members if each not in runnable}):
            plan.notes.remarks.append(f"{first.arch} {suite}: {emulator} cannot run the {name} code.")


def _probe(implementation: Implementation, rows: Sequence[CallRow]) -> tuple[dict[str, str], tuple[str, ...]]:
    """Why each absent row is absent, and a row of each function and type that is offered but does not build."""
    refused = {}
    with suppress(HeadersBroken):  # Every site will say so.
        if not isinstance(implementation, Bundled):
            refused = refusals(implementation)
        elif implementation.stand_in:  # What the bundled headers themselves lack is known without a build.
            refused = refusals(implementation, rows)
    absent = absences_among(implementation, refused)
    broken = {(row.function, row.type): row.name for row in rows if row.name in refused and row.name not in absent}
    return absent, tuple(broken.values())
