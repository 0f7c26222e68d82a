"""Properties of every program that the strategies draw."""

from itertools import islice

import pytest
from hypothesis import given
from hypothesis import strategies as st

from model.isa import ISAS
from model.isa.outcomes import executions, explain
from model.isa.syntax import listing, parse_program
from model.strategies.idioms import Palette, all_idioms_of
from model.strategies.programs import Focus, build, sketches
from model.strategies.states import StateMaker

every_isa = pytest.mark.parametrize("isa", ISAS.values(), ids=ISAS)
MAKERS = {isa: StateMaker(isa, seed=0) for isa in ISAS.values()}


def drawn(isa, data):
    variant = data.draw(st.sampled_from(isa.under_test))
    focus = Focus(variant, data.draw(st.sampled_from(all_idioms_of(isa, variant))))
    sketch = data.draw(sketches())
    program, layout = build(sketch, focus, Palette(isa, isa.under_test, isa.under_test))
    return variant, program, MAKERS[isa].states(layout, sketch.focus, 24)


@every_isa
@given(st.data())
def test_it_holds_its_focus_and_its_listing_parses_back(isa, data):
    variant, program, _ = drawn(isa, data)
    assert variant in [each.variant for each in program.instructions]
    parsed = parse_program(isa, "\n".join(listing(program)).upper())
    assert listing(parsed) == listing(program)
    assert [each.variant.name for each in parsed.instructions] == [each.variant.name for each in program.instructions]


@every_isa
@given(st.data())
def test_the_search_finds_every_permitted_outcome(isa, data):
    """`explain` prunes. If it pruned too much, it would raise false alarms."""
    _, program, states = drawn(isa, data)
    state, traits = data.draw(st.sampled_from(states)), frozenset()
    for execution in list(islice(executions(program, state, traits), 60))[::-6]:
        assert not execution.outcome or explain(program, state, traits, execution.outcome)
