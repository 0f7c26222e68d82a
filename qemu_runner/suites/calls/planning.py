"""What there is to test on one target, and how it is split into shards."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from statistics import median

from cross.calls.implementation import Implementation
from cross.kernel.implementation import ALTERNATIVES, Linux
from qemu_runner.emulator.machines import Machine, machines
from qemu_runner.settings import Settings
from qemu_runner.suites.base import Listed, Plan
from qemu_runner.suites.calls.checker import CallBuild, label_of
from qemu_runner.suites.calls.shard import BuildGroup, CallShard
from qemu_runner.suites.checker import why_cannot_run
from qemu_runner.suites.implementations import LEVELS, implementations
from qemu_runner.suites.planning import probe, put_under_test, why_absent


@dataclass
class CallPlan(Plan):
    groups: dict[str, BuildGroup] = field(default_factory=dict)
    """By their labels."""

    def drawn(self, round: int, seen: Counter[str]) -> Iterator[CallShard]:
        for label, group in self.groups.items():
            counts = {name: seen[f"{name}/{label}"] for name in group.rows}
            middle = median(counts.values())
            favoured = frozenset(name for name, count in counts.items() if count < middle)
            yield from (CallShard(group, build, round, favoured) for build in group.builds_in(round))


def make_plan(settings: Settings, arch: str, suite: str) -> CallPlan:
    machine = next(machines(settings, arch))
    found, missing = implementations(settings, arch, suite, LEVELS[suite])
    plan = CallPlan(settings, arch, suite, dict(machine.emulator.tools))
    put_under_test(plan, found)
    labelled = dict.fromkeys(label_of(suite, each) for each in found)
    for label in labelled:
        _add_group(plan, machine, label, [each for each in found if label_of(suite, each) == label])

    if isinstance(found[0], Linux):
        compilers = dict.fromkeys(str(each.toolchain) for each in found)
        plan.notes.remarks.append(f"{arch} kernel: {found[0].origin}, built by {' and '.join(compilers)}.")
        reason = "absent: as these compilers build it, the tree has no such alternative."
        missing |= {name: reason for name in ALTERNATIVES[arch] if name not in labelled}
    plan.list_if_selected(*(Listed(f"all/{label}", label, skipped=reason) for label, reason in missing.items()))
    return plan


def _add_group(plan: CallPlan, machine: Machine, label: str, members: list[Implementation]) -> None:
    """List the variants that have this label, and plan the builds that can run them."""
    settings, suite, first, emulator = plan.settings, plan.suite, members[0], machine.emulator
    rows = [row for row in first.rows.values() if settings.selects(f"{row.name}/{label}")]
    lacks = probe([each for each in members if rows and each.level == first.level], rows)
    runnable = [each for each in members if each.needs <= machine.features]
    names = []
    for row in rows:
        skipped = why_absent(row, lacks.values()) if runnable else why_cannot_run(first.needs, machine)
        size = 0 if row.is_barrier else row.type.size
        plan.variants.append(Listed(f"{row.name}/{label}", row.family, size, str(row.order), skipped))
        if not skipped:
            names.append(row.name)
    if names:
        broken = {each: answer.broken for each, answer in lacks.items()}
        builds = tuple(CallBuild(settings, suite, each, emulator, broken.get(each, ())) for each in runnable)
        plan.groups[label] = BuildGroup(builds, tuple(names))
        for name in sorted({each.alternative for each in members if each not in runnable}):
            plan.notes.remarks.append(f"{first.arch} {suite}: {emulator} cannot run the {name} code.")
