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
from qemu_runner.emulator.machines import machines, remedy_for
from qemu_runner.settings import Settings
from qemu_runner.suites.base import Listed, Shard
from qemu_runner.suites.calls.checker import Bench, label_of
from qemu_runner.suites.calls.notes import Notes, configuration_notes
from qemu_runner.suites.calls.shard import CallShard, Hand
from qemu_runner.suites.implementations import LEVELS, implementations

LATER_LEVELS = ("-O3", "-Os")
"""The builtins meet these after round 0."""


@dataclass
class Group:
    """The benches of one label, and the rows that they share out."""

    benches: list[Bench]
    rows: list[str] = field(default_factory=list)
    unbuilt: dict[Implementation, tuple[str, ...]] = field(default_factory=dict)
    """The rows that each is known to offer and not to build."""

    def hands(self, round: int) -> tuple[Hand, ...]:
        benches = [
            bench
            for bench in self.benches
            if round or bench.suite == "kernel" or bench.implementation.level not in LATER_LEVELS
        ]
        return tuple(
            Hand(bench, tuple(self.rows), number, len(benches), round, self.unbuilt.get(bench.implementation, ()))
            for number, bench in enumerate(benches)
        )


@dataclass
class CallPlan:
    variants: list[Listed] = field(default_factory=list)
    tools: dict[str, str] = field(default_factory=dict)
    groups: list[Group] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    notes: Notes = field(default_factory=Notes)
    default_rounds: int = 1

    def shards(self, round: int, seen: Counter[str]) -> Sequence[Shard]:
        shards, notes = [], self.notes._replace(remarks=(*self.remarks, *self.notes.remarks))
        for group in self.groups:
            first = group.benches[0]
            counts = {name: seen[f"{name}/{first.label}"] for name in group.rows}
            middle = median(counts.values())
            favoured = frozenset(name for name, count in counts.items() if count < middle)
            first_round = group.hands(0)
            shards += [CallShard(hand, first_round, favoured, notes) for hand in group.hands(round)]
        return shards


def make_plan(settings: Settings, arch: str, suite: str) -> CallPlan:
    machine = next(machines(settings, arch))
    found = implementations(settings, arch, suite, LEVELS[suite])
    first, plan = found.implementations[0], CallPlan(tools=dict(machine.emulator.tools))
    plan.notes = configuration_notes(found.implementations)
    labelled: dict[str, list[Implementation]] = defaultdict(list)
    for implementation in found.implementations:
        labelled[label_of(suite, implementation)].append(implementation)
        plan.tools |= implementation.tools

    for label, members in labelled.items():
        group = Group(
            [Bench(settings, suite, each, machine.emulator) for each in members if each.needs <= machine.features]
        )
        lacking = " and ".join(sorted(members[0].needs - machine.features))
        selected = [row for row in first.rows.values() if settings.selects(f"{row.name}/{label}")]
        absent, group.unbuilt = _probe(members, selected)
        for row in selected:
            skipped = absent.get(row.name) if group.benches else remedy_for(machine.emulator, lacking)
            size = 0 if row.is_barrier else row.type.size
            plan.variants.append(Listed(f"{row.name}/{label}", row.family, size, str(row.order), skipped))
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


def _compilers(members: Sequence[Implementation]) -> list[str]:
    return list(dict.fromkeys(str(each.toolchain) for each in members))


def _probe(
    members: Sequence[Implementation], rows: Sequence[CallRow]
) -> tuple[dict[str, str], dict[Implementation, tuple[str, ...]]]:
    """Why some rows are absent from every compiler and alternative, and which each of those fails to build."""
    absences, unbuilt = [], {}
    for each in (each for each in members if rows and each.level == members[0].level):
        refused = _refusals(each, rows)
        absences.append(absent := absences_among(each, refused))
        broken = {(row.function, row.type): row.name for row in rows if row.name in refused and row.name not in absent}
        unbuilt[each] = tuple(broken.values())
    first, *others = absences or [{}]
    return {name: reason for name, reason in first.items() if all(name in other for other in others)}, unbuilt


def _refusals(implementation: Implementation, rows: Sequence[CallRow]) -> dict[str, str]:
    """Of the bundled headers it is known what they lack. If headers are broken as a whole, every site will say so."""
    with suppress(HeadersBroken):
        if not isinstance(implementation, Bundled):
            return refusals(implementation)
        if implementation.stand_in:
            return refusals(implementation, rows)
    return {}
