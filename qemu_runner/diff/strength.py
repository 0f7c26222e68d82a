"""Whether a change made a function's ordering weaker or stronger, whatever its contract asks."""

from collections.abc import Sequence

from cross.calls.implementation import Implementation
from model.calls.rows import CallRow
from model.isa.hart import BeyondModel
from model.memory.contracts.judge import strength
from qemu_runner.suites.ordering.compiled import Caller, Compiled, callers_of

SAME = "the same ordering"


def compare_ordering(old: Implementation, new: Implementation, rows: Sequence[CallRow]) -> dict[str, str]:
    """Returns a phrase for each row, by the row's name."""
    callers = [caller for row in rows for caller in callers_of(row)]
    sides = [Compiled(each, callers) for each in (old, new) if callers]
    return {row.name: _change(sides[0], sides[1], callers_of(row)) for row in rows}


def _change(old: Compiled, new: Compiled, callers: Sequence[Caller]) -> str:
    lost: list[str] = []
    gained: list[str] = []
    for caller in callers:
        if old.refusal(caller) or new.refusal(caller):
            return "ordering not judged: it does not build"
        try:
            before, after = (strength(each.arch, each.rows[caller.name], each.paths(caller)) for each in (old, new))
        except BeyondModel as reason:
            return f"ordering not judged: {reason}"
        lost += [what for what, kept in before.items() if kept and not after.get(what, True)]
        gained += [what for what, kept in after.items() if kept and not before.get(what, True)]
    changes = [f"weaker: no longer orders {lost[0]}"] if lost else []
    if gained:
        changes.append(f"stronger: now orders {gained[0]}")
    return ", but ".join(changes) or SAME
