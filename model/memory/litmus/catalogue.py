"""The fences and accesses that litmus tests on an emulator are made of, and the tests that are always run."""

from collections.abc import Iterator
from functools import cache
from itertools import product

from model.isa.hart import ACQUIRE, ACQUIRE_PC, ACQUIRE_RELEASE, RELAXED, RELEASE
from model.memory.events import MemoryOp
from model.memory.litmus.shapes import LOAD, STORE, End, Shape
from model.memory.litmus.test import LITMUS_ARCHES
from model.memory.litmus.writing import Trace, TraceStep, touches

LOAD_ACQUIRE, STORE_RELEASE = (TraceStep(MemoryOp.LOAD, ACQUIRE),), (TraceStep(MemoryOp.STORE, RELEASE),)


@cache
def fences(arch: str) -> list[TraceStep]:
    """The full fence comes first."""
    if arch.startswith("riscv"):
        texts = [*(f"fence {before},{after}" for before, after in product(("rw", "r", "w"), repeat=2)), "fence.tso"]
    else:
        options = ("ish", "sy", "osh", "ishld", "ishst", "ld", "st")
        texts = [f"{name} {option}" for name, option in product(("dmb", "dsb"), options)]
    return [TraceStep(MemoryOp.FENCE, fence=text) for text in texts]


@cache
def accesses(arch: str) -> list[Trace]:
    """The simplest come first. Some need an extension that an emulator may lack."""
    both = [ACQUIRE_RELEASE] if arch.startswith("riscv") else []
    found: list[Trace] = [STORE, LOAD, STORE_RELEASE, LOAD_ACQUIRE]
    for load, store in product((RELAXED, ACQUIRE, *both), (RELAXED, RELEASE, *both)):
        found.append((TraceStep(MemoryOp.LOAD_RESERVED, load), TraceStep(MemoryOp.STORE_CONDITIONAL, store)))
    found += [(TraceStep(MemoryOp.LOAD_RESERVED, order),) for order in (ACQUIRE, *both)]
    amos = [] if arch == "arm" else [MemoryOp.SWAP, MemoryOp.UPDATE]
    if arch == "aarch64":
        amos += [MemoryOp.HIT, MemoryOp.MISS]
        found.append((TraceStep(MemoryOp.LOAD, ACQUIRE_PC),))
    return found + [(TraceStep(*each),) for each in product(amos, (RELAXED, ACQUIRE, RELEASE, ACQUIRE_RELEASE))]


def store_bufferings(arch: str) -> Iterator[Shape]:
    """Each fence, and then each access on either side, in the one shape that even an x86 host reorders."""
    threads: list[tuple[Trace, Trace, Trace]] = [(STORE, (fence,), LOAD) for fence in fences(arch)]
    for access in accesses(arch):
        if touches(access, writes=True):
            threads += [(access, (), load) for load in (LOAD, LOAD_ACQUIRE)]
        else:
            threads += [(store, (), access) for store in (STORE, STORE_RELEASE)]
    return (Shape(LITMUS_ARCHES[arch], parts, End(0, writes=True), End(2, writes=False)) for parts in threads)
