"""Whether a change made a function's ordering weaker or stronger, whatever its contract asks."""

from collections.abc import Sequence

from cross.calls.implementation import Implementation
from model.calls.rows import Row
from model.isa.hart import BeyondModel
from model.memory.contracts.verdicts import strength
from qemu_runner.suites.ordering.functions import Compiled, Function, uses_of

SAME = "the same ordering"


def compare_ordering(old: Implementation, new: Implementation, rows: Sequence[Row]) -> dict[str, str]:
    """A phrase for each row, by its name."""
    functions = [function for row in rows for function in uses_of(row)]
    sides = [Compiled(each, functions) for each in (old, new) if functions]
    return {row.name: _change(sides[0], sides[1], uses_of(row)) for row in rows}


def _change(old: Compiled, new: Compiled, functions: Sequence[Function]) -> str:
    lost: list[str] = []
    gained: list[str] = []
    for function in functions:
        if old.refusal(function) or new.refusal(function):
            return "ordering not judged: it does not build"
        try:
            before, after = (strength(each.arch, each.row(function), each.ways(function)) for each in (old, new))
        except BeyondModel as reason:
            return f"ordering not judged: {reason}"
        lost += [what for what, kept in before.items() if kept and not after.get(what, True)]
        gained += [what for what, kept in after.items() if kept and not before.get(what, True)]
    changes = [f"weaker: no longer orders {each}" for each in lost[:1]]
    changes += [f"stronger: now orders {each}" for each in gained[:1]]
    return ", but ".join(changes) or SAME
