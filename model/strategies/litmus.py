"""Litmus tests of how an emulator translates fences and ordered accesses.

Each is a shape: two accesses with what may order them, against an observer with a full fence.
"""

from collections.abc import Iterator
from itertools import product

from hypothesis import strategies as st

from model.isa.hart import ACQUIRE, ACQUIRE_PC, ACQUIRE_RELEASE, RELAXED, RELEASE
from model.memory.contracts.shapes import DIALECTS, LOAD, STORE, End, Shape, touches
from model.memory.litmus.writing import Form, Step, Trace

ORDERS = (RELAXED, ACQUIRE, RELEASE, ACQUIRE_RELEASE)
SETS = ("rw", "r", "w")


def fences(arch: str) -> list[Trace]:
    """The full fence first."""
    if arch.startswith("riscv"):
        texts = [*(f"fence {before},{after}" for before, after in product(SETS, SETS)), "fence.tso"]
    else:
        options = ("ish", "sy", "osh", "ishld", "ishst", "ld", "st")
        texts = [f"{name} {option}" for name, option in product(("dmb", "dsb"), options)]
    return [(Step(Form.FENCE, fence=text),) for text in texts]


def accesses(arch: str) -> list[Trace]:
    """Simplest first. Some need an extension that an emulator may lack."""
    riscv = arch.startswith("riscv")
    found: list[Trace] = [STORE, LOAD, (Step(Form.STORE, RELEASE),), (Step(Form.LOAD, ACQUIRE),)]
    for load, store in product(*((RELAXED, one, *[ACQUIRE_RELEASE] * riscv) for one in (ACQUIRE, RELEASE))):
        found.append((Step(Form.LOAD_RESERVED, load), Step(Form.STORE_CONDITIONAL, store)))
    found += [(Step(Form.LOAD_RESERVED, order),) for order in (ACQUIRE, *[ACQUIRE_RELEASE] * riscv)]
    if arch != "arm":
        forms = (Form.SWAP, Form.UPDATE, *[Form.HIT, Form.MISS] * (not riscv))
        found += [(Step(form, order),) for form, order in product(forms, ORDERS)]
    return found + [(Step(Form.LOAD, ACQUIRE_PC),)] * (arch == "aarch64")


def store_then_load(arch: str, store: Trace, between: Trace, load: Trace) -> Shape:
    return Shape(DIALECTS[arch], (store, between, load), End(0, True), End(2, False))


def store_bufferings(arch: str) -> Iterator[Shape]:
    """Each fence, and each access on either side, in the one shape that even an x86 host reorders."""
    yield from (store_then_load(arch, STORE, fence, LOAD) for fence in fences(arch))
    for access in accesses(arch)[2:]:
        if touches(access, writes=True):
            yield from (store_then_load(arch, access, (), load) for load in accesses(arch)[1:4:2])
        else:
            yield from (store_then_load(arch, store, (), access) for store in accesses(arch)[0:4:2])


@st.composite
def shapes(draw: st.DrawFn, arch: str) -> Shape:
    first, second = (draw(st.sampled_from(accesses(arch))) for _ in range(2))
    between = sum(draw(st.lists(st.sampled_from(fences(arch)), max_size=2)), ())
    ends = (
        End(part, draw(st.sampled_from([writes for writes in (not part, bool(part)) if touches(trace, writes)])))
        for part, trace in ((0, first), (2, second))
    )
    return Shape(DIALECTS[arch], (first, between, second), *ends)
