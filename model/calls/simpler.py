"""Steps towards the smallest program that still shows a fault in its last call."""

from collections.abc import Iterator
from dataclasses import replace

from model.calls.integers import Integer
from model.calls.programs import MEMORY_SIZE, OBJECTS, Call, CallSequence, Passing, PlainAccess, permitted, uses


def simpler_programs(program: CallSequence) -> Iterator[CallSequence]:
    *earlier, last = program.calls
    if not earlier:
        for simplify in (_simpler_site, _simpler_memory, _simpler_values):
            for memory, call in simplify(program.memory, last):
                if (memory, call) != (program.memory, last):
                    yield CallSequence(memory, (call,))
        return
    memory = program.memory
    for call in earlier:
        memory = next((outcome.memory for outcome in permitted(call, memory)), memory)
    yield CallSequence(memory, (last,))
    for index in range(len(earlier)):
        yield CallSequence(program.memory, program.calls[:index] + program.calls[index + 1 :])


def _simpler_site(memory: bytes, call: Call) -> Iterator[tuple[bytes, Call]]:
    site = call.site
    yield call.memory_met(memory), call._replace(site=replace(site, plain=PlainAccess.NONE), plain_value=0)
    yield memory, call._replace(site=replace(site, use=uses(site.row)[0]))
    variable = replace(site, passing=Passing.VARIABLE, constants=())
    yield memory, call._replace(site=variable, operands=call.arguments)


def _simpler_memory(memory: bytes, call: Call) -> Iterator[tuple[bytes, Call]]:
    scalar = call.site.row.type
    old = scalar.load(memory, call.target)
    moved = call._replace(offset=OBJECTS.start)
    yield bytes(MEMORY_SIZE), moved
    yield scalar.store(bytes(MEMORY_SIZE), moved.target, old), moved
    yield scalar.store(bytes(MEMORY_SIZE), call.target, old), call
    for width in (8, 1):
        for start in range(0, MEMORY_SIZE, width):
            yield memory[:start] + bytes(width) + memory[start + width :], call


def _simpler_values(memory: bytes, call: Call) -> Iterator[tuple[bytes, Call]]:
    site, scalar = call.site, call.site.row.type
    if site.constants:
        return
    if site.passing is Passing.TRUNCATED:
        yield (
            memory,
            call._replace(operands=tuple(value % (1 << 8 * site.row.operand_type.size) for value in call.operands)),
        )

    def carried(value: int) -> int:
        return site.carrier.convert(value if site.passing is not Passing.TRUNCATED else value % (1 << 8 * scalar.size))

    old = scalar.load(call.memory_met(memory), call.target)
    for index, argument in enumerate(call.arguments):
        for value in _simpler_than(argument, site.row.operand_type)[: 2 if site.row.bitmap else None]:
            changed = call._replace(operands=(*call.operands[:index], carried(value), *call.operands[index + 1 :]))
            if changed.arguments[index] == value:
                yield memory, changed
                if argument == old:  # A comparison must go on hitting.
                    stores = site.stores_plainly
                    yield (
                        (memory, changed._replace(plain_value=value))
                        if stores
                        else (scalar.store(memory, call.target, value), changed)
                    )
    if site.stores_plainly:
        for value in _simpler_than(old, scalar):
            yield memory, call._replace(plain_value=value)


def _simpler_than(value: int, scalar: Integer) -> list[int]:
    simplest = [scalar.convert(each) for each in (0, 1, 1 << 8 * scalar.size - 1, -1)]
    return simplest[: simplest.index(value)] if value in simplest else simplest
