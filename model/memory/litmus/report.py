"""Judgements, states and events in herd7's words."""

from collections.abc import Iterable

from model.memory.events import Action, Event
from model.memory.litmus.judge import Judgement
from model.memory.litmus.test import AND, OR, FinalState, Litmus, Place, Proposition

KINDS = {"exists": "Allowed", "~exists": "Forbidden", "forall": "Required"}


def report(test: Litmus, judgement: Judgement) -> list[str]:
    positive, negative = judgement.satisfying, judgement.states.total() - judgement.satisfying
    met = {"exists": positive > 0, "~exists": positive == 0, "forall": negative == 0}[test.quantifier]
    witnesses = (negative, positive) if test.quantifier == "~exists" else (positive, negative)
    return [
        f"Test {test.name} {KINDS[test.quantifier]}",
        f"States {len(judgement.states)}",
        *show_states(test, judgement.states),
        ("Loop " if judgement.loops else "") + ("Ok" if met else "No"),
        "Witnesses",
        "Positive: {} Negative: {}".format(*witnesses),
        f"Condition {test.quantifier} ({show_proposition(test, test.condition)})",
        f"Observation {test.name} {judgement.observation} {positive} {negative}",
    ]


def show_states(test: Litmus, states: Iterable[FinalState]) -> list[str]:
    def rank(state: FinalState) -> list[tuple[str, int]]:
        return [(test.variable_at(value) or "", value) for _, value in state]

    return [show_state(test, state) for state in sorted(states, key=rank)]


def show_state(test: Litmus, state: FinalState) -> str:
    return " ".join(_equation(test, place, value) + ";" for place, value in state)


def show_proposition(test: Litmus, proposition: Proposition, inside: str = "") -> str:
    if proposition.operator == "=":
        return _equation(test, proposition.place, proposition.value)
    if proposition.operator == "not":
        return f"not ({show_proposition(test, proposition.parts[0])})"
    if not proposition.parts:
        return "true" if proposition.operator == AND else "false"
    text = f" {proposition.operator} ".join(
        show_proposition(test, part, proposition.operator) for part in proposition.parts
    )
    bare = inside in ("", proposition.operator) or (inside, proposition.operator) == (OR, AND)
    return text if bare else f"({text})"


def show_event(test: Litmus, event: Event) -> str:
    if event.action is Action.FENCE:
        return event.fence
    if event.action is Action.READ:
        kind = "R.acq" if event.order.acquire else "R"
    else:
        kind = "W.rel" if event.order.release else "W"
    return f"{kind} {test.variable_at(event.location.address)}={event.value}"


def _equation(test: Litmus, place: Place, value: int) -> str:
    kind = test.type_of(place)
    if kind.length:
        elements = (kind.element.cut(value >> 8 * kind.size * index) for index in range(kind.length))
        return f"{place.variable}={{{','.join(map(str, elements))}}}"
    if not place.variable:
        name = f"{place.thread}:{test.arch.register_prefix}{place.number}".replace("X31", "XZR")
    else:
        name = f"[{place.variable}]" if place.number < 0 else f"{place.variable}[{place.number}]"
    return f"{name}={test.variable_at(value) or value}"
