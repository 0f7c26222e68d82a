"""Names for the ways in which a call can break its row."""

from enum import StrEnum

from model.calls.programs import Arrival, Call, Outcome, Plain


class Fault(StrEnum):
    NEIGHBOURS = "changed bytes outside its object"
    NO_STORE = "did not store"
    EXTRA_STORE = "stored when it must not"
    WRONG_STORE = "stored the wrong value"
    WRONG_RESULT = "returned the wrong value"
    WRONG_EXPECTED = "left the wrong expected value"
    PLAIN_ACCESS = "let a plain load move across it"
    CRASH = "crashed"
    HANG = "never returned"
    NO_BUILD = "does not build"


def diagnose(call: Call, memory: bytes, right: Outcome, observed: Outcome) -> Fault:
    """The gravest difference between a permitted outcome and another."""
    scalar, target = call.site.row.type, call.target
    met = call.memory_met(memory)
    if scalar.store(observed.memory, target, 0) != scalar.store(met, target, 0):
        return Fault.NEIGHBOURS
    if observed.memory != right.memory:
        if observed.memory == met:
            return Fault.NO_STORE
        return Fault.EXTRA_STORE if right.memory == met else Fault.WRONG_STORE
    if observed.result != right.result:
        return Fault.WRONG_RESULT
    return Fault.WRONG_EXPECTED if observed.expected != right.expected else Fault.PLAIN_ACCESS


def circumstances(call: Call) -> tuple[str, ...]:
    """What a known deviation may require of the call that shows it."""
    site, size = call.site, call.site.row.type.size
    passed = call.arguments if site.arrival is Arrival.TRUNCATED else call.operands + call.arguments
    phrases = {
        f"{size}-byte object": True,
        "sub-word object": size < 4,
        "negative operand": any(value < 0 for value in passed),
        f"{site.arrival} operands": bool(call.operands),
        "plain accesses beside it": site.plain is not Plain.NONE,
    }
    return tuple(phrase for phrase, holds in phrases.items() if holds)
