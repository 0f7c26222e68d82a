"""A verdict in herd7's words."""

from collections.abc import Iterable

from model.memory.litmus.judge import Verdict
from model.memory.litmus.test import AND, OR, Claim, Litmus, Place, State

KINDS = {"exists": "Allowed", "~exists": "Forbidden", "forall": "Required"}


def report(test: Litmus, verdict: Verdict) -> list[str]:
    positive, negative = verdict.satisfying, verdict.others
    met = {"exists": positive > 0, "~exists": positive == 0, "forall": negative == 0}[test.quantifier]
    witnesses = (negative, positive) if test.quantifier == "~exists" else (positive, negative)
    return [
        f"Test {test.name} {KINDS[test.quantifier]}",
        f"States {len(verdict.states)}",
        *show_states(test, verdict.states),
        "Loop " * verdict.loops + ("Ok" if met else "No"),
        "Witnesses",
        "Positive: {} Negative: {}".format(*witnesses),
        f"Condition {test.quantifier} ({show_claim(test, test.claim)})",
        f"Observation {test.name} {verdict.observation} {positive} {negative}",
    ]


def show_states(test: Litmus, states: Iterable[State]) -> list[str]:
    def rank(state: State) -> list[tuple[str, int]]:
        return [(test.variable_at(value) or "", value) for _, value in state]

    return [show_state(test, state) for state in sorted(states, key=rank)]


def show_state(test: Litmus, state: State) -> str:
    return " ".join(_equation(test, place, value) + ";" for place, value in state)


def show_claim(test: Litmus, claim: Claim, inside: str = "") -> str:
    if claim.operator == "=":
        return _equation(test, claim.place, claim.value)
    if claim.operator == "not":
        return f"not ({show_claim(test, claim.parts[0])})"
    if not claim.parts:
        return "true" if claim.operator == AND else "false"
    text = f" {claim.operator} ".join(show_claim(test, part, claim.operator) for part in claim.parts)
    bare = inside in ("", claim.operator) or (inside, claim.operator) == (OR, AND)
    return text if bare else f"({text})"


def _equation(test: Litmus, place: Place, value: int) -> str:
    kind = test.type_of(place)
    if kind.length:
        elements = (kind.element.cut(value >> 8 * kind.size * index) for index in range(kind.length))
        return f"{place.variable}={{{','.join(map(str, elements))}}}"
    if not place.variable:
        name = f"{place.thread}:{test.dialect.register_prefix}{place.number}".replace("X31", "XZR")
    else:
        name = f"[{place.variable}]" if place.number < 0 else f"{place.variable}[{place.number}]"
    return f"{name}={test.variable_at(value) or value}"
