"""One target of `atomcheck diff`: every function of two trees, in every alternative."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from enum import StrEnum
from pathlib import Path

from cross.calls.implementation import Implementation
from cross.calls.library import plain_library, symbol_for
from cross.calls.listings import Listing, listing_of, shown
from cross.calls.protocol import site_symbol
from cross.calls.source import plain_function, statements_of
from cross.disassembly import Disassembly
from model.calls.rows import CallRow
from model.calls.sites import PlainAccess, Site
from model.strategies.calls import SiteCount, assign_sites
from qemu_runner.diff.registers import same_but_for_registers
from qemu_runner.diff.strength import compare_ordering
from qemu_runner.emulator.machines import Machine, machines
from qemu_runner.settings import Settings
from qemu_runner.suites.calls.checker import CallBuild, Checker, SequenceRun
from qemu_runner.suites.calls.shard import programs_for
from qemu_runner.suites.checker import why_cannot_run
from qemu_runner.suites.implementations import implementations

SITES = SiteCount(per_row=1, per_family=6)
"""Enough for each way of passing operands, for each family and type."""
RUNS = 24


class Likeness(StrEnum):
    """How alike the code of two functions is, in rising order of difference."""

    IDENTICAL = "identical"
    RENAMED = "the same but for register choice"
    DIFFERENT = "different"


@dataclass
class FunctionDiff:
    """How one function differs between the trees. The fields are the keys of the JSON report."""

    name: str
    family: str
    code: Likeness = Likeness.IDENTICAL
    where: str = ""
    """The call whose listings are kept."""
    old: list[str] = field(default_factory=list)
    new: list[str] = field(default_factory=list)
    values_differ: bool | None = None
    """None if it did not run on both sides."""
    example: list[str] = field(default_factory=list)
    """A call whose values differ."""
    ordering: str = ""
    """Whether different code is weaker or stronger."""

    def note(self, code: Likeness, where: str, old: Listing | str, new: Listing | str) -> None:
        """Keep the greatest difference. A side that has no code has the reason instead."""
        if list(Likeness).index(code) > list(Likeness).index(self.code):
            self.code, self.where = code, where
            self.old, self.new = ([side] if isinstance(side, str) else shown(side) for side in (old, new))


@dataclass
class Configuration:
    """The comparison of one alternative on one target."""

    arch: str
    alternative: str
    compiler: str
    functions: list[FunctionDiff] = field(default_factory=list)
    only_in: str = ""
    """Which tree, old or new, has the alternative if the other lacks it."""
    not_run: str = ""
    """Why no values were compared."""


def compare_trees(settings: Settings, arch: str, old: Path, new: Path) -> list[Configuration]:
    machine = next(machines(settings, arch))
    one_compiler = settings.with_one_compiler(arch)

    def alternatives(tree: Path) -> dict[str, Implementation]:
        found = implementations(replace(one_compiler, kernel=tree), arch, "kernel").implementations
        return {each.alternative: each for each in found}

    with ThreadPoolExecutor() as threads:
        olds, news = threads.map(alternatives, (old, new))
    configurations = []
    for name, either in (olds | news).items():
        if name in olds and name in news:
            configurations.append(compare(settings, machine, olds[name], news[name]))
        else:
            side = "old" if name in olds else "new"
            configurations.append(Configuration(arch, name, str(either.toolchain), only_in=side))
    return configurations


def compare(settings: Settings, machine: Machine, old: Implementation, new: Implementation) -> Configuration:
    result = Configuration(old.arch, old.alternative, f"{old.toolchain} {old.level}")
    rows = [row for row in old.rows.values() if settings.selects(f"{row.name}/{old.alternative}")]
    sides = [_plain_listings(each, rows) for each in (old, new)]
    functions, shared = {}, []
    for row in rows:
        one, other = (side[row.name] for side in sides)
        if one == other == "absent":
            continue
        function = functions[row.name] = FunctionDiff(row.name, row.family)
        where = plain_function(row, "f")
        if isinstance(one, str) or isinstance(other, str):
            function.note(Likeness.DIFFERENT, where, one, other)
        else:
            words = 2 if row.returns_value and row.type.size > old.word else 1
            function.note(_judge(old.arch, one, other, words if row.meaning.returns else 0), where, one, other)
            shared.append(row)
    result.functions = list(functions.values())

    sites = assign_sites(shared, 1, SITES, 0)[0]
    builds = [CallBuild(settings, "kernel", each, machine.emulator) for each in (old, new)]
    with ThreadPoolExecutor() as threads:
        checkers = list(threads.map(Checker, builds, (sites, sites)))
    _compare_sites(old.arch, checkers, sites, functions)
    changed = [row for row in shared if functions[row.name].code is Likeness.DIFFERENT]
    for name, change in compare_ordering(old, new, changed).items():
        functions[name].ordering = change
    result.not_run = why_cannot_run(old.needs, machine) or ""
    if not result.not_run:
        _compare_values(checkers, settings.seed, functions)
    return result


def _judge(arch: str, old: Listing, new: Listing, results: int) -> Likeness:
    if old == new:
        return Likeness.IDENTICAL
    return Likeness.RENAMED if same_but_for_registers(arch, old, new, results) else Likeness.DIFFERENT


def _plain_listings(implementation: Implementation, rows: Sequence[CallRow]) -> dict[str, Listing | str]:
    """Each function's code, or why it has none."""
    library = plain_library(implementation)
    program = Disassembly(implementation.arch, library.elf)

    def listing(row: CallRow) -> Listing | str:
        message = library.refused.get(symbol_for(row))
        if implementation.lacks(row) or (message and implementation.is_absence(row, message)):
            return "absent"
        return f"does not build: {implementation.shorten(message)}" if message else listing_of(program, symbol_for(row))

    return {row.name: listing(row) for row in rows}


def _compare_sites(
    arch: str, checkers: Sequence[Checker], sites: Sequence[Site], functions: dict[str, FunctionDiff]
) -> None:
    """A constraint or a clobber may change the code only beside constants, casts or plain accesses."""
    programs = [Disassembly(arch, checker.library.elf) for checker in checkers]
    for number, site in enumerate(sites):
        function, messages = functions[site.row.name], [checker.refused.get(site) for checker in checkers]
        where = f"{site.passing} operands, result {site.use}, plain accesses: {site.plain}"
        if any(messages):
            function.note(Likeness.DIFFERENT, where, *(message or "builds" for message in messages))
        elif site.plain is not PlainAccess.ALIASED:  # That code holds addresses.
            one, other = (listing_of(program, site_symbol(number)) for program in programs)
            function.note(_judge(arch, one, other, 0), where, one, other)


def _compare_values(checkers: Sequence[Checker], seed: int, functions: dict[str, FunctionDiff]) -> None:
    swept, drawn = programs_for([site for site in checkers[0].numbers if site in checkers[1].numbers], seed, RUNS)
    programs, runs = [each for each in (*swept, *drawn.values()) if each.calls], defaultdict(list)
    for checker in checkers:
        with checker:
            for run in checker.run(programs):
                runs[id(run.program)].append(run)
    for one, other in (pair for pair in runs.values() if len(pair) == 2):
        for index, call in enumerate(one.program.calls):
            function = functions[call.site.row.name]
            seen = [run.outcomes[index : index + 1] for run in (one, other)]
            if seen[0] != seen[1] and not function.values_differ:
                function.example = list(_example(one, other, index))
            function.values_differ = function.values_differ or seen[0] != seen[1]
            if seen[0] != seen[1] or not seen[0]:
                break


def _example(old: SequenceRun, new: SequenceRun, index: int) -> Iterator[str]:
    call = old.program.calls[index]
    start = call.target // 16 * 16
    yield from statements_of(call)
    yield f"start  memory+{start} {old.memory_before(index)[start : start + 16].hex(' ')}"
    for side, run in (("old", old), ("new", new)):
        if index == len(run.outcomes):
            yield f"{side}    did not return: {run.death}"
        else:
            outcome = run.outcomes[index]
            values = "".join(f", {name} {getattr(outcome, name):#x}" for name in call.site.outputs)
            yield f"{side}    memory+{start} {outcome.memory[start : start + 16].hex(' ')}{values}"
