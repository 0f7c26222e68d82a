"""Which programs each round holds: every variant, on one CPU model after another."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from random import Random

from model.isa.rows import Isa, Kind, Variant
from model.strategies.builder import ALIASINGS
from model.strategies.data_flow import alone, at_a_misaligned_constant, at_every_offset, by_itself
from model.strategies.patterns import Pattern, first_patterns_of, opening_pattern_of, patterns_of
from model.strategies.programs import ALL_TRAPS, OFFSETS, TRANSLATION, TRAPS, VALUES, VALUES_ALONE, Focus, Purpose
from model.strategies.states import FORBIDDEN, MISALIGNED, RELATIONS
from qemu_runner.emulator.cpus import CPUS
from qemu_runner.emulator.machines import Machine, machines
from qemu_runner.emulator.traits import untested_tags
from qemu_runner.rows import instruction_sets
from qemu_runner.settings import Settings
from qemu_runner.suites.base import Plan, Shard
from qemu_runner.suites.instructions.encodings import drawn_encodings, planned_encodings
from qemu_runner.suites.instructions.shard import InstructionShard
from qemu_runner.suites.planning import listed_instruction
from qemu_runner.suites.search import derive_seed

WORK_A_PROGRAM, WORK_A_SHARD = 30, 20_000
"""Counted in start states: a program costs so many beside its own. A shard then takes about a second."""
FEWEST_PROGRAMS_A_ROUND = 48
"""A narrow selection gets more programs for each of its variants."""
DIMENSIONS = ([f"aliasing: {way}" for way in ALIASINGS], RELATIONS, MISALIGNED, FORBIDDEN)


@dataclass(kw_only=True)
class InstructionPlan(Plan):
    machines: tuple[Machine, ...]

    def drawn(self, round: int, seen: Counter[str]) -> list[Shard]:
        return [*self._encodings(round), *self.programs(round, seen)]

    def _encodings(self, round: int) -> Iterable[Shard]:
        if self.settings.plant:  # A planted fault lies in the assembler, which these shards do not use.
            return ()
        if round == 1:
            return planned_encodings(self.settings, self.arch, self.machines)
        if round >= self.default_rounds:
            return drawn_encodings(self.settings, self.arch, self.machines[round % len(self.machines)], round)
        return ()

    def programs(self, round: int, seen: Counter[str]) -> list[InstructionShard]:
        favoured = tuple(min(keys, key=lambda key: seen[key]) for keys in DIMENSIONS) if seen else ()
        return [
            InstructionShard(
                self.settings,
                machine,
                isa.name,
                batch,
                derive_seed(self.settings.seed, isa.name, round, batch[0][0], index),
                derive_seed(self.settings.seed, round // 4),
                favoured,
            )
            for isa in instruction_sets(self.settings, self.arch)
            for machine, focuses in self._focuses(isa, round, seen)
            for index, batch in enumerate(_batches(isa, focuses))
        ]

    def _focuses(self, isa: Isa, round: int, seen: Counter[str]) -> Iterator[tuple[Machine, list[Focus]]]:
        """Round 0 reaches every variant. Each later one is for a CPU."""
        chosen = [variant for variant in isa.under_test if self.settings.selects(variant.name)]
        homes = {each: next((machine for machine in self.machines if machine.runs(each)), None) for each in chosen}
        if round == 0:
            for machine in self.machines:
                yield machine, [_for_values(each) for each in chosen if homes[each] is machine]
            return
        cpu = CPUS[self.arch][(round - 1) % len(CPUS[self.arch])]
        machine = next((each for each in self.machines if each.cpu_name == cpu.name), self.machines[0])
        chosen = [variant for variant in chosen if machine.runs(variant)]
        if seen:
            chosen += sorted(chosen, key=lambda variant: seen[variant.name])[: len(chosen) // 4]
        random, focuses = Random(derive_seed(self.settings.seed, isa.name, round)), list[Focus]()
        for variant in chosen:
            patterns = first_patterns_of(isa, variant)
            if homes[variant] is not machine:  # The other CPUs differ in what traps, which one pattern shows.
                focuses.append(Focus(variant, random.choice(patterns), TRAPS))
                continue
            focuses += [
                Focus(variant, pattern, ALL_TRAPS if pattern in (alone, by_itself) else TRANSLATION)
                for pattern in patterns
            ]
            focuses.append(Focus(variant, random.choice(patterns_of(isa, variant))))
            if round >= self.default_rounds:
                focuses.append(_for_values(variant))
        # Misaligned plain accesses may have to be atomic too, and take the same paths through an emulator.
        plain = [] if self.settings.keywords else [each for each in isa.variants if each.drawn and not each.feature]
        focuses += _sweeps(random, [*chosen, *plain])
        if machine is self.machines[0]:
            focuses += [Focus(variant, by_itself, TRAPS) for variant in plain if variant.access]
        yield machine, focuses * -(-FEWEST_PROGRAMS_A_ROUND // (len(focuses) or 1))
        if len(focuses) >= FEWEST_PROGRAMS_A_ROUND:
            yield machine, _further(random, isa, [each for each in chosen if homes[each] is machine])


def _for_values(variant: Variant) -> Focus:
    return Focus(variant, opening_pattern_of(variant), VALUES)


def _further(random: Random, isa: Isa, variants: list[Variant]) -> list[Focus]:
    """What checks the most for its time: short programs that nothing plans, and long ones that never trap."""
    short = [Focus(each, random.choice(patterns_of(isa, each))) for each in variants * 3]
    lucky = random.sample(variants, len(variants) // 3)
    return short + [Focus(each, opening_pattern_of(each), VALUES_ALONE) for each in lucky]


def _sweeps(random: Random, variants: Iterable[Variant]) -> list[Focus]:
    """One variant of each family and size meets every alignment, and one a misaligned constant."""
    alike: dict[object, list[Variant]] = defaultdict(list)
    for variant in variants:
        if variant.size > 1 and variant.kind is not Kind.HELPER_CALL:
            alike[variant.family if variant.feature else variant, variant.size].append(variant)
    return [
        Focus(random.choice(group), pattern, purpose)
        for group in alike.values()
        for pattern, purpose in ((at_every_offset, OFFSETS), (at_a_misaligned_constant, Purpose(2, bad_addresses=0)))
    ]


def _batches(isa: Isa, focuses: list[Focus]) -> list[tuple[tuple[int, Pattern, Purpose], ...]]:
    places = {variant: place for place, variant in enumerate(isa.variants)}
    sent = [(places[variant], pattern, purpose) for variant, pattern, purpose in focuses]
    count = -(-sum(WORK_A_PROGRAM + each.purpose.states for each in focuses) // WORK_A_SHARD)
    return [tuple(sent[i * len(sent) // count : (i + 1) * len(sent) // count]) for i in range(count)]


def make_plan(settings: Settings, arch: str) -> InstructionPlan:
    found = tuple(machines(settings, arch))
    tools, rounds = found[0].emulator.tools, 1 + len(CPUS[arch])
    plan = InstructionPlan(settings, arch, "instructions", tools, default_rounds=rounds, machines=found)
    for isa in instruction_sets(settings, arch):
        plan.list_if_selected(*(listed_instruction(variant, found) for variant in isa.under_test))
    plan.notes.remarks += untested_tags(arch, frozenset().union(*(each.traits for each in found)))
    return plan
