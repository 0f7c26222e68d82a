"""Which programs each round holds: every variant, on one CPU model after another."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

from model.isa.rows import Isa
from model.strategies.builder import ALIASINGS
from model.strategies.patterns import aliased, first_patterns_of, opening_pattern_of
from model.strategies.states import FORBIDDEN, MISALIGNED, RELATIONS
from qemu_runner.emulator.cpus import CPUS
from qemu_runner.emulator.machines import Machine, machines
from qemu_runner.rows import instruction_sets
from qemu_runner.settings import Settings
from qemu_runner.suites.base import Plan
from qemu_runner.suites.instructions.shard import InstructionShard
from qemu_runner.suites.planning import listed_instruction
from qemu_runner.suites.search import derive_seed

PROGRAMS_A_SHARD = 128
FEWEST_PROGRAMS_A_ROUND = 48
"""A narrow selection gets more programs for each of its variants."""
DIMENSIONS = ([f"aliasing: {way}" for way in ALIASINGS], RELATIONS, MISALIGNED, FORBIDDEN)


@dataclass(kw_only=True)
class InstructionPlan(Plan):
    machines: tuple[Machine, ...]

    def drawn(self, round: int, seen: Counter[str]) -> list[InstructionShard]:
        favoured = tuple(min(keys, key=lambda key: seen[key]) for keys in DIMENSIONS) if seen else ()
        return [
            InstructionShard(
                self.settings,
                machine,
                isa.name,
                batch,
                derive_seed(self.settings.seed, isa.name, round, batch[0], index),
                derive_seed(self.settings.seed, round // 4),
                favoured,
            )
            for isa in instruction_sets(self.settings, self.arch)
            for machine, focuses in self._focuses(isa, round, seen)
            for index, batch in enumerate(_batches(focuses))
        ]

    def _focuses(self, isa: Isa, round: int, seen: Counter[str]) -> Iterator[tuple[Machine, list[tuple[str, str]]]]:
        chosen = [variant for variant in isa.under_test if self.settings.selects(variant.name)]
        if round == 0:
            for machine in self.machines:
                yield machine, [(v.name, opening_pattern_of(v).__name__) for v in chosen if machine.runs(v)]
                chosen = [variant for variant in chosen if not machine.runs(variant)]
            return
        cpu = CPUS[self.arch][(round - 1) % len(CPUS[self.arch])]
        machine = next((each for each in self.machines if each.cpu_name == cpu.name), self.machines[0])
        chosen = [variant for variant in chosen if machine.runs(variant)]
        if seen:
            chosen += sorted(chosen, key=lambda variant: seen[variant.name])[: len(chosen) // 4]
        focuses = []
        for turn, variant in enumerate(chosen, round // len(CPUS[self.arch])):
            patterns = first_patterns_of(isa, variant)
            if round == 1 and aliased in patterns:  # The AMOs are many, and round 0 had their first pattern.
                patterns = patterns[1:]
            # The other CPUs differ in what traps, which any one pattern shows.
            patterns = patterns if machine is self.machines[0] else (patterns[turn % len(patterns)],)
            focuses += [(variant.name, pattern.__name__) for pattern in patterns]
        yield machine, focuses * -(-FEWEST_PROGRAMS_A_ROUND // (len(focuses) or 1))


def _batches(focuses: list[tuple[str, str]]) -> list[tuple[tuple[str, str], ...]]:
    count = -(-len(focuses) // PROGRAMS_A_SHARD)
    return [tuple(focuses[i * len(focuses) // count : (i + 1) * len(focuses) // count]) for i in range(count)]


def make_plan(settings: Settings, arch: str) -> InstructionPlan:
    found = tuple(machines(settings, arch))
    tools, rounds = found[0].emulator.tools, 1 + len(CPUS[arch])
    plan = InstructionPlan(settings, arch, "instructions", tools, default_rounds=rounds, machines=found)
    for isa in instruction_sets(settings, arch):
        plan.list_if_selected(*(listed_instruction(variant, found) for variant in isa.under_test))
    return plan
