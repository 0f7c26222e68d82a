"""Instruction programs. Hypothesis draws a sketch; a focus and a palette turn it into a program."""

from typing import NamedTuple

from hypothesis import strategies as st

from model.isa.operands import Role
from model.isa.program import Instruction, Program
from model.isa.rows import Kind, Variant
from model.strategies.builder import Builder, Dice, OutOfRegisters
from model.strategies.idioms import Idiom, Palette, Scene, idioms_of, restricted
from model.strategies.states import Layout

DICE_SIZE = 5
MOST_CONDITIONAL_STORES = 3
"""Each one multiplies the executions that the model may have to try."""


class Focus(NamedTuple):
    """What a program starts with. Listing these reaches every variant by construction."""

    variant: Variant
    idiom: Idiom


class Sketch(NamedTuple):
    steps: tuple[bytes, ...]
    """Dice for each idiom after the first."""
    focus: bytes
    """Dice for the first, and the seed of the start states."""


def sketches() -> st.SearchStrategy[Sketch]:
    # One draw an idiom: drawing each operand by itself would take longer than running the program.
    dice = st.binary(min_size=DICE_SIZE, max_size=DICE_SIZE)
    # Three lists, because one is short on average, and a minimum length would block shrinking.
    steps = st.lists(dice, max_size=7)
    return st.builds(lambda a, b, c, focus: Sketch((*a, *b, *c), focus), steps, steps, steps, dice)


def build(sketch: Sketch, focus: Focus, palette: Palette, aliasing: str | None = None) -> tuple[Program, Layout]:
    builder, dice = Builder(palette.isa, aliasing), Dice(sketch.focus)
    focus.idiom(Scene(builder, palette, focus.variant, dice))
    focus_cells = len(builder.cells)
    if focus.idiom is not restricted:
        try:
            for step in map(Dice, sketch.steps):
                builder.kept.clear()
                variant = _companion(builder, palette, step)
                step.pick(idioms_of(variant))(Scene(builder, palette, variant, step))
        except OutOfRegisters:
            pass
        if dice.one_in(16):
            _end_at_address_zero(builder)
    layout = Layout(builder.biases, builder.cells, focus_cells, list(builder.ties.values()), builder.aliasings)
    return Program(palette.isa, tuple(builder.instructions)), layout


def _companion(builder: Builder, palette: Palette, dice: Dice) -> Variant:
    # By kind as well as by variant, or the many AMOs would crowd out everything else.
    kinds = dice.pick((None, None, None, palette.by_kind, palette.plain))
    variant = dice.pick(dice.pick(list(kinds.values())) if kinds else palette.chosen)
    stores = sum(each.variant.kind is Kind.STORE_CONDITIONAL for each in builder.instructions)
    if stores >= MOST_CONDITIONAL_STORES and len(idioms_of(variant)) > 1 and variant.kind is not Kind.COMPARE_AND_SWAP:
        return dice.pick(palette.plain[Kind.LOAD])
    return variant


def _end_at_address_zero(builder: Builder) -> None:
    """Repeat the last instruction with the zero register as its base, where that can be written."""
    last, zero = builder.instructions[-1], builder.isa.zero
    if zero is not None and any(zero in o.domain for o, _ in last.operands(Role.BASE)) and not last.value(Role.OFFSET):
        builder.append(Instruction(last.variant, tuple(zero if o.role is Role.BASE else v for o, v in last.operands())))
