"""What certain faults would make of a call. A known deviation requires that its own gives the very outcome seen."""

from collections.abc import Iterator

from model.calls.integers import S32, S64, Integer
from model.calls.programs import Call, CallOutcome, outcome_of
from model.calls.sites import Passing

WORD = 4
"""The least that RISC-V's LR and SC work on."""

SIGN_SPILLS = "the sign bits of the new value were set in the rest of the word"
REGISTER_SPILLS = "the upper bits of the operand's register were set in the rest of the word"
NEGATIVE_MISSES = "a negative value to compare did not match itself, but was returned"
UNSIGNED_MISSES = "an unsigned word with its top bit set did not match itself, but was returned"
UNEXTENDED_MISSES = "a word that came without its sign extension did not match itself, but was returned"
UNEXTENDED_LIMIT = "a limit that came without its sign extension was passed"
NO_EFFECT = "the call had no effect"
CALLS_NAMESAKE = "the compiler calls a library function of the builtin's name, which is missing"
UNRECOGNIZABLE = "the compiler stops at an unrecognizable insn"
PHRASES = (
    *(SIGN_SPILLS, REGISTER_SPILLS, NEGATIVE_MISSES, UNSIGNED_MISSES, UNEXTENDED_MISSES, UNEXTENDED_LIMIT),
    *(NO_EFFECT, CALLS_NAMESAKE, UNRECOGNIZABLE),
)


def explain_outcome(arch: str, call: Call, memory: bytes, observed: CallOutcome) -> tuple[str, ...]:
    return tuple(phrase for phrase, outcome in _faulty_outcomes(arch, call, memory) if outcome == observed)


def explain_refusal(call: Call, message: str) -> tuple[str, ...]:
    row = call.site.row
    if message.endswith(f"undefined symbol {row.function}_{row.type.size}"):
        return (CALLS_NAMESAKE,)
    return (UNRECOGNIZABLE,) if "error: unrecognizable insn" in message else ()


def _faulty_outcomes(arch: str, call: Call, memory: bytes) -> Iterator[tuple[str, CallOutcome]]:
    row, scalar, met = call.site.row, call.site.row.type, call.memory_met(memory)
    old = scalar.load(met, call.target)
    effect = row.effects(old, call.arguments, spurious=False)[0]
    right, missed = outcome_of(call, met, old, effect), outcome_of(call, met, old, effect._replace(stored=None))
    if not row.arity:
        yield NO_EFFECT, missed
        return
    hits = row.compared is not None and call.arguments[row.compared] == old
    if scalar.size < WORD and (hits or not row.conditional):
        if call.arguments[-1] < 0:
            yield SIGN_SPILLS, _spilling(call, right, -1)
        for register in {call.operands[-1], Integer(scalar.size, True).convert(call.operands[-1])}:
            yield REGISTER_SPILLS, _spilling(call, right, register >> 8 * scalar.size)
    if not hits or row.compared is None:
        return
    unextended = scalar.size == WORD and S64.convert(call.operands[row.compared]) != S32.convert(old)
    if row.compared:  # The limit of add_unless is its second operand.
        if unextended:
            passed = effect._replace(stored=scalar.convert(old + call.arguments[0]))
            yield UNEXTENDED_LIMIT, outcome_of(call, met, old, passed)
        return
    if scalar.size < WORD and _compares_sign_bits(arch, call):
        yield NEGATIVE_MISSES, missed
    if scalar.size == WORD and old >= 1 << 31:
        yield UNSIGNED_MISSES, missed
    if unextended:
        yield UNEXTENDED_MISSES, missed


def _compares_sign_bits(arch: str, call: Call) -> bool:
    """Arm's macros widen an operand as it was passed. RISC-V's convert it first, and shift it into place."""
    site = call.site
    if arch == "arm" and not site.row.writes_back and site.passing is not Passing.TRUNCATED:
        return call.operands[0] < 0
    shifted_out = arch == "riscv32" and call.target % WORD + site.row.type.size == WORD
    return call.arguments[0] < 0 and not shifted_out


def _spilling(call: Call, right: CallOutcome, bits: int) -> CallOutcome:
    """The right outcome, with these bits set in what the aligned word has above the object."""
    start = call.target + call.site.row.type.size
    if not start % WORD:
        return right
    rest = Integer(-start % WORD, False)
    return right._replace(memory=rest.store(right.memory, start, rest.load(right.memory, start) | bits))
