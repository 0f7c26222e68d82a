"""The Hypothesis strategies for instruction programs. The run and `atomcheck.strategies` both use them."""

import operator
from collections.abc import Callable, Collection, Sequence
from functools import partial
from random import Random
from typing import NamedTuple

from hypothesis import assume
from hypothesis import strategies as st

from model.isa import freedoms
from model.isa.hart import Hart
from model.isa.outcomes import execute
from model.isa.program import Program
from model.isa.rows import Kind, Variant
from model.isa.state import State
from model.strategies.addresses import AS_IT_IS, OutOfRegisters
from model.strategies.builder import Builder
from model.strategies.data_flow import (
    address_loaded,
    alone,
    at_a_misaligned_constant,
    at_address_zero,
    at_every_offset,
    by_itself,
    restricted,
)
from model.strategies.layout import Layout
from model.strategies.packed import PackedRandom
from model.strategies.pairs import system_call_between
from model.strategies.patterns import Pattern, first_patterns_of, patterns_of
from model.strategies.selection import Selection
from model.strategies.states import SWEEP_STATES, DrawnState
from model.strategies.values import FIRST_OPTION, one_in, pick

USUAL_PATTERNS = 5
USUAL_PATTERNS_WITH_STATE = 8
LONGEST = 24
"""Instructions after which no further pattern is added."""
MOST_CONDITIONAL_STORES = 3
"""Each one multiplies the executions that the model may have to try."""
WHOLE_PROGRAMS = (by_itself, restricted, at_every_offset, at_a_misaligned_constant)
PAIRING_KINDS = (Kind.LOAD_RESERVED, Kind.STORE_CONDITIONAL, Kind.RESERVATION)


class Purpose(NamedTuple):
    """What a program is for decides how its time is shared between its length and its start states."""

    states: int
    bad_addresses: int
    """The states in which one access has one."""
    is_dense: bool = False
    """Whether it goes on with as many atomic operations as it can hold, and nothing between them."""


TRANSLATION = Purpose(states=10, bad_addresses=2)
"""A fault in translating these operands shows in nearly any state."""
TRAPS = Purpose(states=14, bad_addresses=8)
ALL_TRAPS = Purpose(states=18, bad_addresses=14)
VALUES = Purpose(states=68, bad_addresses=14, is_dense=True)
VALUES_ALONE = Purpose(states=56, bad_addresses=0, is_dense=True)
OFFSETS = Purpose(states=SWEEP_STATES, bad_addresses=0)


class Focus(NamedTuple):
    """What a program starts with. A run lists these, and so reaches every variant by construction."""

    variant: Variant
    pattern: Pattern
    purpose: Purpose = TRANSLATION


class DrawnProgram(NamedTuple):
    program: Program
    layout: Layout
    seed: int
    """Its start states are expanded from this."""


@st.composite
def programs(
    draw: st.DrawFn, selection: Selection, focuses: Sequence[Focus], aliasing: str | None = None
) -> list[DrawnProgram]:
    """A program for each focus, and for many start states. One example holds several, since an example is costly."""
    random = draw(st.randoms())
    return [_program(draw, random, selection, focus, aliasing) for focus in focuses]


def _program(draw: st.DrawFn, random: Random, selection: Selection, focus: Focus, aliasing: str | None) -> DrawnProgram:
    seed, packed = random.getrandbits(32), PackedRandom(random)
    for attempt in (packed, FIRST_OPTION):
        builder = Builder(selection.isa, attempt, aliasing, compresses=selection.linux)
        if _fits(builder, partial(focus.pattern, builder, selection, focus.variant)):
            break
    assume(builder.instructions)
    builder.random, builder.layout.in_focus = packed, builder.layout.in_focus or builder.layout.footprints[:]

    def add() -> None:
        packed.start_anew()
        if focus.purpose.is_dense:
            _add_operations(builder, selection)
        else:
            _add_pattern(builder, selection)

    if focus.pattern not in WHOLE_PROGRAMS:
        _add_patterns(draw, random, builder, add, LONGEST if focus.purpose.is_dense else USUAL_PATTERNS)
        if not focus.purpose.is_dense:
            _perhaps_end_at_a_bad_constant(builder, selection, focus.variant)
    return DrawnProgram(Program(selection.isa, tuple(builder.instructions)), builder.layout, seed)


@st.composite
def programs_with_state(draw: st.DrawFn, selection: Selection, traps: bool) -> tuple[Program, State]:
    """A program and one start state, whose values are drawn too."""
    random = draw(st.randoms())
    length, kept = random.randrange(1, 4 * LONGEST), random.randrange(1, 4 * LONGEST)
    builder, state = Builder(selection.isa, random), DrawnState(selection.isa, random)
    # A case must be seen to be confined, which it is not if it loads an address after a trap.
    left_out = {system_call_between, address_loaded if traps else restricted}

    def add_with_values() -> None:
        _add_pattern(builder, selection, left_out)
        state.draw_for(builder.layout)  # Beside their pattern, so that shrinking removes them with it.

    _add_patterns(draw, random, builder, add_with_values, USUAL_PATTERNS_WITH_STATE)
    assume(builder.instructions)
    if traps:
        _perhaps_end_at_a_bad_constant(builder, selection, random.choice(selection.chosen))
    program = Program(selection.isa, tuple(builder.instructions))
    start = state.finish(builder.layout, with_bad_address=traps and one_in(random, 2))
    assume(traps or not _may_trap(program, start))
    return _last(kept, _first(length, program, selection), start, selection)


def _add_patterns(draw: st.DrawFn, random: Random, builder: Builder, add: Callable[[], None], usual: int) -> None:
    """Both branches make the same choices. The shrinker needs the second, and gets it by lowering this choice.

    The first is quicker, and gives Hypothesis no parts to copy, which would make five examples in six near copies.
    """

    def one_more() -> bool:
        stops, so_far = random.randrange(usual) == 0, builder.instructions
        if so_far and (stops or len(so_far) >= LONGEST or so_far[-1].restriction):
            return False
        return _fits(builder, add)

    if random.randrange(64):
        while one_more():
            pass
    else:
        draw(_rest(one_more))


@st.composite
def _rest(draw: st.DrawFn, one_more: Callable[[], bool]) -> None:
    """The rest of a program. It recurses, since the shrinker can then cut out any run of patterns."""
    if one_more():
        draw(_rest(one_more))


def _fits(builder: Builder, add: Callable[[], object]) -> bool:
    """If the registers run out, the pattern is taken back, and what is known of them is void."""
    length = len(builder.instructions)
    builder.kept.clear()
    try:
        add()
    except OutOfRegisters:
        del builder.instructions[length:]
        builder.unknown.update(builder.isa.registers.values)
        return False
    return True


def _add_pattern(builder: Builder, selection: Selection, left_out: Collection[Pattern] = ()) -> None:
    random, isa, is_first = builder.random, builder.isa, not builder.instructions
    variant = _variant(random, selection, is_first)
    patterns = first_patterns_of(isa, variant) if is_first and one_in(random, 3) else patterns_of(isa, variant)
    if left_out:
        patterns = tuple(each for each in patterns if each not in left_out)
    if variant.kind in PAIRING_KINDS:
        stores = sum(each.variant.kind is Kind.STORE_CONDITIONAL for each in builder.instructions)
        if stores >= MOST_CONDITIONAL_STORES:
            variant, patterns = random.choice(selection.plain[Kind.LOAD]), (alone,)
    pick(random, patterns)(builder, selection, variant)


def _add_operations(builder: Builder, selection: Selection) -> None:
    for _ in range(4):
        builder.add(builder.random.choice(selection.single_accesses), way=AS_IT_IS)


def _variant(random: Random, selection: Selection, under_test: bool) -> Variant:
    # By kind as well as by variant, or the many AMOs would crowd out everything else.
    kinds = random.choice((None, None, None, selection.by_kind, selection.plain))
    if kinds is selection.plain and under_test:
        kinds = selection.by_kind
    return random.choice(random.choice(list(kinds.values())) if kinds else selection.chosen)


def _perhaps_end_at_a_bad_constant(builder: Builder, selection: Selection, variant: Variant) -> None:
    takes_any_base = variant.size > 1 and variant.kind is not Kind.HELPER_CALL
    if takes_any_base and not builder.instructions[-1].restriction and one_in(builder.random, 16):
        pattern = builder.random.choice((at_a_misaligned_constant, at_address_zero))
        _fits(builder, partial(pattern, builder, selection, variant))


def _first(count: int, program: Program, selection: Selection) -> Program:
    """At least so many instructions, with a chosen one among them. So shrinking can open a loop or a branch."""
    prefixes = program.prefixes() if count < len(program) else ()
    return next((each for each in prefixes if len(each) >= count and _tests(each, selection)), program)


def _last(count: int, program: Program, start: State, selection: Selection) -> tuple[Program, State]:
    """At least so many instructions, in the state that the others leave. So shrinking can drop what prepares values."""
    isa = program.isa
    for cut in range(len(program) - count, 0, -1):
        if program.is_in_it_block(cut) or any(target < cut <= branch for branch, target in program.targets.items()):
            continue
        moved = (each.retargeted(partial(operator.add, -cut)) for each in program.instructions[cut:])
        last = Program(isa, tuple(moved))
        hart, before, _ = execute(Program(isa, program.instructions[:cut]), Hart(isa, start))
        if before and not before.trap and hart.pc == cut and _tests(last, selection):
            return last, start._replace(registers=before.registers, memory=before.memory)
    return program, start


def _tests(program: Program, selection: Selection) -> bool:
    return any((each.variant.unconditional or each.variant) in selection.chosen for each in program.instructions)


def _may_trap(program: Program, start: State) -> bool:
    """Pointers are aligned, but an offset from one or an access through SP may still not be."""
    hart = execute(program, Hart(program.isa, start)).hart
    misaligned = any(note == "misaligned" for _, note in hart.notes)
    return misaligned or any(freedom is freedoms.SP_ALIGNMENT for _, freedom, _ in hart.choices)
