"""What there is to test on one target, and how it is split into shards."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from statistics import median

from cross.bundled import Bundled
from cross.calls.implementation import Implementation
from cross.calls.library import absences
from cross.kernel.implementation import ALTERNATIVES, Linux
from qemu_runner.emulator.machines import machines, remedy_for
from qemu_runner.settings import Settings
from qemu_runner.suites.base import Listed, Shard
from qemu_runner.suites.calls.checker import Bench, label_of
from qemu_runner.suites.calls.implementations import LEVELS, implementations

LATER_LEVELS = ("-O3", "-Os")
"""The builtins meet these after round 0."""


@dataclass
class Group:
    """The benches of one label, and the rows that they share out."""

    benches: list[Bench]
    rows: list[str] = field(default_factory=list)


@dataclass
class CallPlan:
    variants: list[Listed] = field(default_factory=list)
    tools: dict[str, str] = field(default_factory=dict)
    groups: list[Group] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    default_rounds: int = 1

    def shards(self, round: int, seen: Counter[str]) -> Sequence[Shard]:
        from qemu_runner.suites.calls.shard import CallShard  # A replay should not wait for Hypothesis.

        shards = []
        for group in self.groups:
            first = group.benches[0]
            benches = [
                bench
                for bench in group.benches
                if round or bench.suite == "kernel" or bench.implementation.level not in LATER_LEVELS
            ]
            counts = {name: seen[f"{name}/{first.label}"] for name in group.rows}
            middle = median(counts.values())
            favoured = frozenset(name for name, count in counts.items() if count < middle)
            shards += [
                CallShard(bench, tuple(group.rows), index, len(benches), round, favoured, tuple(self.remarks))
                for index, bench in enumerate(benches)
            ]
        return shards


def make_plan(suite: str, settings: Settings, arch: str) -> CallPlan:
    machine = next(machines(settings, arch))
    found = implementations(settings, arch, suite, LEVELS[suite])
    first, plan = found.implementations[0], CallPlan(tools=dict(machine.emulator.tools))
    labelled: dict[str, list[Implementation]] = defaultdict(list)
    for implementation in found.implementations:
        labelled[label_of(suite, implementation)].append(implementation)
        plan.tools |= implementation.tools

    for label, members in labelled.items():
        group = Group(
            [Bench(settings, suite, each, machine.emulator) for each in members if each.needs <= machine.features]
        )
        lacking = " and ".join(sorted(members[0].needs - machine.features))
        absent = _absent_from_all(members)
        for row in first.rows.values():
            if settings.selects(name := f"{row.name}/{label}"):
                skipped = absent.get(row.name) if group.benches else remedy_for(machine.emulator, lacking)
                plan.variants.append(
                    Listed(name, row.family, 0 if row.is_barrier else row.type.size, str(row.order), skipped)
                )
                group.rows += [] if skipped else [row.name]
        if group.rows:
            plan.groups.append(group)
            left_out = {each.alternative for each in members} - {
                each.implementation.alternative for each in group.benches
            }
            plan.remarks += [
                f"{arch} {suite}: {machine.emulator} cannot run the {name} code." for name in sorted(left_out)
            ]

    unmet = dict(found.missing)
    if isinstance(first, Linux):
        plan.remarks.append(
            f"{arch} kernel: {first.origin}, built by {' and '.join(_compilers(found.implementations))}."
        )
        reason = "absent: as these compilers build it, the tree has no such alternative."
        unmet |= {name: reason for name in ALTERNATIVES[arch] if name not in labelled}
    plan.variants += [
        Listed(f"all/{label}", label, skipped=why) for label, why in unmet.items() if settings.selects(f"all/{label}")
    ]
    return plan


def _compilers(members: Sequence[Implementation]) -> dict[str, Implementation]:
    """The first implementation of each."""
    firsts: dict[str, Implementation] = {}
    for each in members:
        firsts.setdefault(str(each.toolchain), each)
    return firsts


def _absent_from_all(members: Sequence[Implementation]) -> dict[str, str]:
    first, *others = (absences(each, probe=not isinstance(each, Bundled)) for each in _compilers(members).values())
    return {name: reason for name, reason in first.items() if all(name in other for other in others)}
