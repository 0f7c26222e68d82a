"""A program that is planned to meet every kind of surroundings does so, and the model can judge all its states."""

from random import Random

import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from model.isa import ISAS
from model.isa.encoding import encode
from model.isa.hart import Hart
from model.isa.outcomes import execute
from model.isa.rows import Kind
from model.isa.state import CODE_ALIGNMENTS, CODE_PAGE, SETEND, TAG_CHECK_FAULT, Outcome, Page
from model.isa.tagging import MASKING_TRAITS, MTE
from model.strategies import pairs
from model.strategies.alone import alone
from model.strategies.patterns import first_patterns_of, meets_all_surroundings
from model.strategies.programs import Focus, programs
from model.strategies.selection import Selection
from model.strategies.states import BulkStates
from model.strategies.surroundings import vary

TRAITS = {"arm": frozenset([SETEND]), "aarch64": frozenset([MTE]), "riscv64": frozenset(MASKING_TRAITS.values())}


def varied(isa, focus, data):
    """The code, the index of the variant in focus, and the likeliest outcome of each state."""
    [(program, layout, seed)] = data.draw(programs(Selection(isa, isa.under_test, isa.under_test, linux=True), [focus]))
    code, traits = encode(program), TRAITS.get(isa.name, frozenset())
    states = BulkStates(isa, seed=0).states(layout, seed, focus.purpose.states, focus.purpose.bad_addresses)
    states, _ = vary(Random(seed), traits, program, code, layout, states, focus.variant, every_kind=True)
    index = [each.variant for each in program.instructions].index(focus.variant)
    outcomes = {state: execute(program, Hart(isa, state, traits)).outcome for state in states}
    assume(all(outcomes.values()))  # Otherwise a later instruction may do anything.
    return code, index, outcomes


@pytest.mark.parametrize("isa", ISAS.values(), ids=ISAS)
@settings(max_examples=15)
@given(st.data())
def test_the_variant_in_focus_meets_every_kind(isa, data):
    variant = data.draw(st.sampled_from([each for each in isa.under_test if each.kind in (Kind.UPDATE, Kind.STORE)]))
    (pattern,) = (each for each in first_patterns_of(isa, variant) if meets_all_surroundings(variant, each))
    code, index, outcomes = varied(isa, Focus(variant, pattern), data)
    start, end = code.offsets[index : index + 2]
    boundaries = {CODE_PAGE - state.placement for state in outcomes}
    assert boundaries & ({start + 2} if CODE_ALIGNMENTS[isa.name] == 2 else {start, end})
    assert any(state.is_beside_data for state in outcomes)
    assert any(each.mended and each.mended.instruction == index for each in outcomes.values())
    if isa.name == "riscv64":
        assert any(state.pmlen and (not each.trap or each.trap.instruction > index) for state, each in outcomes.items())
    if isa.name == "aarch64":
        traps = [each.first_trap for state, each in outcomes.items() if state.tags]
        assert {TAG_CHECK_FAULT, "SIGSEGV"} <= {trap.signal for trap in traps if trap}


def test_a_store_exclusive_can_fail_the_tag_check_that_its_load_passed():
    isa, reached = ISAS["aarch64"], []
    (variant,) = (each for each in isa.under_test if each.name == "stxr.x")

    @settings(max_examples=15)
    @given(st.data())
    def draw(data):
        _, index, outcomes = varied(isa, Focus(variant, pairs.other_address), data)
        reached.append(any(each.trap and each.trap[::2] == (TAG_CHECK_FAULT, index) for each in outcomes.values()))

    draw()
    assert sum(reached) > len(reached) / 2


@pytest.mark.parametrize("isa", ISAS.values(), ids=ISAS)
def test_what_a_trap_leaves_unknown_does_not_outlast_a_handler(isa):
    """It would be filled in from the end of the program, by when later instructions have changed it."""
    for variant in (each for each in isa.under_test if each.access and each.kind is not Kind.STORE_CONDITIONAL):
        program, start = alone(isa, variant)
        start = start._replace(pages=(Page.UNMAPPED,) * 3, mends=True)
        witness = Outcome(tuple(0 if r == isa.flags else 0x55 for r in isa.registers.values), start.memory)
        plain, witnessed = (execute(program, Hart(isa, start, witness=each)).outcome for each in (None, witness))
        assert plain.mended and plain.registers == witnessed.registers, variant
