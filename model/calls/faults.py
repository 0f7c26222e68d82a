"""Names for the ways in which a call can break its row."""

from enum import StrEnum

from model.calls.programs import Call, CallOutcome
from model.calls.sites import Passing, PlainAccess


class CallFault(StrEnum):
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


RULES = {
    CallFault.NEIGHBOURS: "An atomic operation changes no byte outside its object",
    CallFault.NO_STORE: "An operation whose condition holds, or that has none, stores its new value",
    CallFault.EXTRA_STORE: "An operation that fails, or has nothing to change, leaves its object as it was",
    CallFault.WRONG_STORE: "An operation stores the value that its definition gives",
    CallFault.WRONG_RESULT: "An operation returns the value that its definition gives, in the object's type",
    CallFault.WRONG_EXPECTED: "After a compare-exchange the expected value is the one that the object held",
    CallFault.PLAIN_ACCESS: (
        "Plain accesses to the object stay on their side of the call; all do if it is fully ordered"
    ),
    CallFault.CRASH: "An operation on a writable, aligned object does not trap",
    CallFault.HANG: "An operation that nobody contends returns",
    CallFault.NO_BUILD: "A function that is offered compiles and links",
}


def diagnose(call: Call, memory: bytes, right: CallOutcome, observed: CallOutcome) -> CallFault:
    """The gravest difference between a permitted outcome and another."""
    scalar, target = call.site.row.type, call.target
    met = call.memory_met(memory)
    if scalar.store(observed.memory, target, 0) != scalar.store(met, target, 0):
        return CallFault.NEIGHBOURS
    if observed.memory != right.memory:
        if observed.memory == met:
            return CallFault.NO_STORE
        return CallFault.EXTRA_STORE if right.memory == met else CallFault.WRONG_STORE
    if observed.result != right.result:
        return CallFault.WRONG_RESULT
    return CallFault.WRONG_EXPECTED if observed.expected != right.expected else CallFault.PLAIN_ACCESS


def circumstances(call: Call, word: int) -> tuple[str, ...]:
    """What a known deviation may require of the call that shows it."""
    site, size = call.site, call.site.row.type.size
    passed = call.arguments if site.passing is Passing.TRUNCATED else call.operands
    negative = [min(pair) < 0 for pair in zip(passed, call.arguments, strict=True)]
    phrases = {
        f"{size}-byte object": True,
        "sub-word object": size < 4,
        "object of two words": size == 2 * word,
        "negative value to compare": len(negative) == 2 and negative[0],
        "negative new value": any(negative[-1:]),
        "constant operands": site.passing is Passing.CONSTANT,
        "converted operands": site.passing not in (Passing.VARIABLE, Passing.CONSTANT),
        "plain accesses beside it": site.plain is not PlainAccess.NONE,
    }
    return tuple(phrase for phrase, holds in phrases.items() if holds)
