"""The Hypothesis strategies for instruction programs. The run and `atomcheck.strategies` both use them."""

from collections.abc import Callable
from random import Random
from typing import NamedTuple

from hypothesis import assume
from hypothesis import strategies as st

from model.isa import freedoms
from model.isa.hart import Hart
from model.isa.operands import Role
from model.isa.outcomes import execute
from model.isa.program import Program
from model.isa.rows import Kind, Variant
from model.isa.state import State
from model.strategies.builder import Builder, Layout, OutOfRegisters
from model.strategies.patterns import Pattern, Selection, first_patterns_of, patterns_of, restricted
from model.strategies.states import DrawnState
from model.strategies.values import one_in, pick

USUAL_PATTERNS = 13
USUAL_PATTERNS_WITH_STATE = 8
"""Drawing the values too takes longer, and Hypothesis complains of slow strategies."""
LONGEST = 32
"""Instructions after which no further pattern is added."""
MOST_CONDITIONAL_STORES = 3
"""Each one multiplies the executions that the model may have to try."""


class Focus(NamedTuple):
    """What a program starts with. A run lists these, and so reaches every variant by construction."""

    variant: Variant
    pattern: Pattern


class DrawnProgram(NamedTuple):
    program: Program
    layout: Layout
    seed: int
    """Its start states are expanded from this."""


@st.composite
def programs(draw: st.DrawFn, selection: Selection, focus: Focus, aliasing: str | None = None) -> DrawnProgram:
    """A program for many start states."""
    random = draw(st.randoms())
    seed, builder = random.getrandbits(32), Builder(selection.isa, random, aliasing)
    focus.pattern(builder, selection, focus.variant)
    builder.layout.in_focus = len(builder.layout.footprints)
    if focus.pattern is not restricted:
        _add_patterns(draw, builder, lambda: _add_pattern(builder, selection), USUAL_PATTERNS)
        _perhaps_end_at_address_zero(builder)
    return DrawnProgram(Program(selection.isa, tuple(builder.instructions)), builder.layout, seed)


@st.composite
def programs_with_state(draw: st.DrawFn, selection: Selection, traps: bool) -> tuple[Program, State]:
    """A program and one start state, whose values are drawn too."""
    random = draw(st.randoms())
    kept, starts = random.randrange(1, 2 * LONGEST), list[int]()
    builder, state = Builder(selection.isa, random), DrawnState(selection.isa, random)

    def add_with_values() -> None:
        starts.append(len(builder.instructions))
        _add_pattern(builder, selection, traps)
        state.draw_for(builder.layout)  # Beside their pattern, so that shrinking removes them with it.

    _add_patterns(draw, builder, add_with_values, USUAL_PATTERNS_WITH_STATE)
    if traps:
        _perhaps_end_at_address_zero(builder)
    program = Program(selection.isa, tuple(builder.instructions))
    start = state.finish(builder.layout, with_bad_address=traps and one_in(random, 2))
    assume(traps or not _may_trap(program, start))
    return _from(starts[-kept] if kept < len(starts) else 0, program, start, selection)


def _add_patterns(draw: st.DrawFn, builder: Builder, add: Callable[[], None], usual: int) -> None:
    """Both branches make the same choices. The shrinker needs the second, and gets it by lowering this choice.

    The first is quicker, and gives Hypothesis no parts to copy, which would make five examples in six near copies.
    """
    if builder.random.randrange(64):
        while _one_more(builder, add, usual):
            pass
    else:
        draw(_rest(builder, add, usual))


@st.composite
def _rest(draw: st.DrawFn, builder: Builder, add: Callable[[], None], usual: int) -> None:
    """The rest of a program. It recurses, since the shrinker can then cut out any run of patterns."""
    if _one_more(builder, add, usual):
        draw(_rest(builder, add, usual))


def _one_more(builder: Builder, add: Callable[[], None], usual: int) -> bool:
    """Add a pattern, unless the program ends here."""
    stops, so_far = builder.random.randrange(usual) == 0, builder.instructions
    if so_far and (stops or len(so_far) >= LONGEST or so_far[-1].restriction):
        return False
    try:
        add()
    except OutOfRegisters:
        return False
    return True


def _add_pattern(builder: Builder, selection: Selection, traps: bool = True) -> None:
    random, is_first = builder.random, not builder.instructions
    variant = _variant(random, selection, is_first)
    patterns = first_patterns_of(builder.isa, variant) if is_first else patterns_of(variant)
    stores = sum(each.variant.kind is Kind.STORE_CONDITIONAL for each in builder.instructions)
    if stores >= MOST_CONDITIONAL_STORES and len(patterns) > 1 and variant.kind is not Kind.COMPARE_AND_SWAP:
        variant = random.choice(selection.plain[Kind.LOAD])
        patterns = patterns_of(variant)
    builder.kept.clear()
    pick(random, [each for each in patterns if traps or each is not restricted])(builder, selection, variant)


def _variant(random: Random, selection: Selection, under_test: bool) -> Variant:
    # By kind as well as by variant, or the many AMOs would crowd out everything else.
    kinds = random.choice((None, None, None, selection.by_kind, selection.plain))
    if kinds is selection.plain and under_test:
        kinds = selection.by_kind
    return random.choice(random.choice(list(kinds.values())) if kinds else selection.chosen)


def _perhaps_end_at_address_zero(builder: Builder) -> None:
    """Repeat the last instruction with the zero register as its base, where that can be written."""
    last, zero = builder.instructions[-1], builder.isa.zero
    if not one_in(builder.random, 16) or zero is None or last.value(Role.OFFSET) or last.restriction:
        return
    for place, operand in enumerate(last.variant.operands):
        if operand.role is Role.BASE and zero in operand.domain:
            builder.append(last.replacing(place, zero))


def _from(cut: int, program: Program, start: State, selection: Selection) -> tuple[Program, State]:
    """The last patterns, in the state that the others leave. So shrinking can drop those that only prepare values."""
    isa = program.isa
    last = tuple(each.retargeted(lambda target: target - cut) for each in program.instructions[cut:])
    before = execute(Program(isa, program.instructions[:cut]), Hart(isa, start)).outcome
    if not before or before.trap or not any(each.variant in selection.chosen for each in last):
        return program, start
    return Program(isa, last), start._replace(registers=before.registers, memory=before.memory)


def _may_trap(program: Program, start: State) -> bool:
    """Pointers are aligned, but an offset from one or an access through SP may still not be."""
    hart = execute(program, Hart(program.isa, start)).hart
    misaligned = any(note == "misaligned" for _, note in hart.notes)
    return misaligned or any(freedom is freedoms.SP_ALIGNMENT for _, freedom, _ in hart.choices)
