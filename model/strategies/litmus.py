"""Litmus tests of how an emulator translates fences and ordered accesses."""

from hypothesis import strategies as st

from model.memory.litmus.catalogue import accesses, fences
from model.memory.litmus.shapes import End, Shape
from model.memory.litmus.test import LITMUS_ARCHES
from model.memory.litmus.writing import touches


@st.composite
def shapes(draw: st.DrawFn, arch: str) -> Shape:
    """Two accesses with up to two fences between them. It shrinks towards a plain store and a plain load."""
    first = draw(st.sampled_from(accesses(arch)))
    between = draw(st.lists(st.sampled_from(fences(arch)), max_size=2))
    second = draw(st.sampled_from(accesses(arch)))
    first_writes = draw(st.sampled_from([writes for writes in (True, False) if touches(first, writes)]))
    second_writes = draw(st.sampled_from([writes for writes in (False, True) if touches(second, writes)]))
    return Shape(LITMUS_ARCHES[arch], (first, tuple(between), second), End(0, first_writes), End(2, second_writes))
