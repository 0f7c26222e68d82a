"""Simpler forms of a program whose last call fails.

Hypothesis cannot reach most of them: a sweep is not drawn, and it may only choose among the compiled sites.
"""

from collections.abc import Iterator
from dataclasses import replace

from model.bits import mask
from model.calls.integers import Integer
from model.calls.programs import MEMORY_SIZE, OBJECTS, Call, CallSequence
from model.calls.sites import Passing, PlainAccess, uses
from qemu_runner.suites.calls.checker import Failure

Candidates = Iterator[tuple[bytes, Call]]


def simpler_programs(failure: Failure) -> Iterator[CallSequence]:
    memory, calls = failure.program
    if len(calls) > 1:
        yield CallSequence(failure.memory, (failure.call,))
        for index in range(len(calls) - 1):
            yield CallSequence(memory, calls[:index] + calls[index + 1 :])
        return
    for candidates in (_simpler_site, _simpler_memory, _simpler_values):
        for start, call in candidates(memory, failure.call):
            if (start, call) != (memory, failure.call):
                yield CallSequence(start, (call,))


def _simpler_site(memory: bytes, call: Call) -> Candidates:
    site = call.site
    yield call.memory_met(memory), call._replace(site=replace(site, plain=PlainAccess.NONE), plain_value=0)
    yield memory, call._replace(site=replace(site, use=uses(site.row)[0]))
    yield memory, call._replace(site=replace(site, passing=Passing.VARIABLE, constants=()), operands=call.arguments)


def _simpler_memory(memory: bytes, call: Call) -> Candidates:
    scalar, zeros = call.site.row.type, bytes(MEMORY_SIZE)
    old, moved = scalar.load(memory, call.target), call._replace(offset=OBJECTS.start)
    yield zeros, moved
    yield scalar.store(zeros, moved.target, old), moved
    yield scalar.store(zeros, call.target, old), call
    for width in (8, 1):
        for start in range(0, MEMORY_SIZE, width):
            yield memory[:start] + bytes(width) + memory[start + width :], call


def _simpler_values(memory: bytes, call: Call) -> Candidates:
    site, row = call.site, call.site.row
    if site.constants:
        return
    kept_bits = mask(row.operand_type.size) if site.passing is Passing.TRUNCATED else -1
    yield memory, call._replace(operands=tuple(operand & kept_bits for operand in call.operands))
    old = row.type.load(call.memory_met(memory), call.target)
    for index, argument in enumerate(call.arguments):
        for value in _simpler_than(argument, row.operand_type):
            operands = list(call.operands)
            operands[index] = site.passed_type.convert(value & kept_bits)
            changed = call._replace(operands=tuple(operands))
            if changed.arguments[index] != value or changed.target not in OBJECTS:
                continue
            yield memory, changed
            # The object changes with an operand that equals it, so that a comparison goes on hitting.
            if argument == old and site.stores_plainly:
                yield memory, changed._replace(plain_value=value)
            elif argument == old:
                yield row.type.store(memory, call.target, value), changed
    if site.stores_plainly:
        for value in _simpler_than(old, row.type):
            yield memory, call._replace(plain_value=value)


def _simpler_than(value: int, scalar: Integer) -> list[int]:
    simplest = [scalar.convert(each) for each in (0, 1, 1 << 8 * scalar.size - 1, -1)]
    return simplest[: simplest.index(value)] if value in simplest else simplest
