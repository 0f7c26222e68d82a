"""Turns the rows of instructions into operations.

Each becomes a little program that takes (cell, in, out) as a C function would. The guest runs its machine
code and the model runs the same program on a Hart, so no instruction has a second semantics.
"""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import replace
from functools import cache, lru_cache, partial

from model.bits import mask
from model.concurrency.operations import (
    EXPECTED,
    OPERAND,
    ExclusivePair,
    Lock,
    Operation,
    OperationTable,
    Output,
    Transition,
)
from model.concurrency.spinlocks import SPINLOCKS
from model.isa.aarch64.rules import LSE2
from model.isa.operands import Role
from model.isa.outcomes import executions
from model.isa.program import Instruction, Program
from model.isa.rows import Isa, Kind, Variant
from model.isa.state import State
from model.isa.syntax import parse_program

# Indices into Isa.usual_registers, whose first three carry a C function's arguments.
CELL, IN, OUT, STATUS, SOURCE, RESULT = 0, 1, 2, 3, 4, 6
VALUE_SIZE = 16
SPINLOCK = "spinlock"
LR, SC = Kind.LOAD_RESERVED, Kind.STORE_CONDITIONAL


def operation_table(
    isas: Sequence[Isa], runs: Callable[[Variant], bool] = lambda _: True, traits: Collection[str] = (LSE2,)
) -> OperationTable:
    """Takes the instruction sets of one target, and keeps what a CPU runs. By default that is everything."""
    operations: list[Operation] = []
    pairs: list[ExclusivePair] = []
    for isa in isas:
        variants = [variant for variant in isa.under_test if variant.access and runs(variant)]
        operations += (_single(isa, v) for v in variants if v.kind not in (LR, SC) and _one_piece(v, traits))
        for load, store in _matching(variants):
            exchange, add = _loops(isa, load, store)
            pairs.append(ExclusivePair(_single(isa, load), _single(isa, store), exchange))
            operations += [exchange, add]
    isa = isas[0]
    sizes = [size for size in (1, 2, 4, 8) if size <= isa.register_size]
    plain = [_single(isa, _plain(isa, kind, size)) for kind in (Kind.STORE, Kind.LOAD) for size in sizes]
    locks = [lock for isa in isas for lock in _spinlocks(isa, runs)]
    return OperationTable(tuple(operations), tuple(locks), tuple(pairs), tuple(plain))


def _one_piece(variant: Variant, traits: Collection[str]) -> bool:
    """Without LSE2 a load or store of two registers is two accesses: see the pseudocode Mem[]."""
    return variant.kind not in (Kind.LOAD, Kind.STORE) or _registers(variant) == 1 or LSE2 in traits


def _registers(variant: Variant) -> int:
    exchanged = sum(operand.role is Role.EXCHANGED for operand in variant.operands)
    return max(exchanged, variant.size // variant.element_size)


def _matching(variants: list[Variant]) -> Iterator[tuple[Variant, Variant]]:
    """Every load-reserved and every store-conditional, with a partner of its shape."""
    for shape in dict.fromkeys((variant.size, variant.element_size) for variant in variants):
        alike = [variant for variant in variants if (variant.size, variant.element_size) == shape]
        loads, stores = [v for v in alike if v.kind is LR], [v for v in alike if v.kind is SC]
        for index in range(max(len(loads), len(stores)) if loads and stores else 0):
            yield loads[index % len(loads)], stores[index % len(stores)]


def _plain(isa: Isa, kind: Kind, size: int) -> Variant:
    return next(v for v in isa.variants if not v.feature and v.kind is kind and v.size == size)


def _place(isa: Isa, variant: Variant, base: int, source: int, result: int, offset: int = 0) -> Instruction:
    first = {Role.BASE: base, Role.STATUS: STATUS, Role.SOURCE: source, Role.RESULT: result}
    first[Role.EXCHANGED] = result
    values = []
    for operand in variant.operands:
        if operand.is_register:
            values.append(isa.usual_registers[first[operand.role] + operand.half])
        elif operand.role is Role.OFFSET and offset in operand.domain:
            values.append(offset)
        else:
            values.append(operand.default if operand.default in operand.domain else operand.domain.values[0])
    return Instruction(variant, tuple(values))


def _transfer(isa: Isa, variant: Variant, kind: Kind, register: int, offset: int = 0) -> list[Instruction]:
    """Loads the variant's data registers from `in`, or stores them to `out`."""
    size = variant.size // _registers(variant)
    plain, base = _plain(isa, kind, size), IN if kind is Kind.LOAD else OUT
    return [
        _place(isa, plain, base, register + half, register + half, offset + half * size)
        for half in range(_registers(variant))
    ]


@cache
def _assemble(isa: Isa, text: str) -> tuple[Instruction, ...]:
    return parse_program(isa, text).instructions


def _name(isa: Isa, register: int) -> str:
    return isa.registers.show(isa.usual_registers[register])


def _single(isa: Isa, variant: Variant) -> Operation:
    roles = {operand.role for operand in variant.operands}
    instruction = _place(isa, variant, CELL, SOURCE, RESULT)
    compares = variant.kind is Kind.COMPARE_AND_SWAP
    arguments = [EXPECTED] if compares else []
    before: list[Instruction] = []
    after: list[Instruction] = []
    if offset := instruction.value(Role.OFFSET):
        before += _assemble(isa, f"add {_name(isa, CELL)}, {_name(isa, CELL)}, {-offset}")
    if Role.SOURCE in roles:
        before += _transfer(isa, variant, Kind.LOAD, SOURCE)
    if Role.EXCHANGED in roles:
        before += _transfer(isa, variant, Kind.LOAD, RESULT, VALUE_SIZE if compares else 0)
    if roles & {Role.SOURCE, Role.EXCHANGED}:
        arguments.append(OPERAND)
    if roles & {Role.RESULT, Role.EXCHANGED}:
        after = _transfer(isa, variant, Kind.STORE, RESULT)
    elif Role.STATUS in roles:
        after = [_place(isa, _plain(isa, Kind.STORE, 4), OUT, STATUS, STATUS)]
    name = variant.name if variant.feature else f"plain-{variant.kind.value}.{variant.size}"
    program = Program(isa, (*before, instruction, *after))
    return _operation(name, variant.family, variant.kind, variant, program, tuple(arguments), bool(after))


def _loops(isa: Isa, load: Variant, store: Variant) -> Iterator[Operation]:
    """A constrained retry loop that exchanges, and one that adds and returns the sum."""
    before, after = _transfer(isa, store, Kind.LOAD, SOURCE), _transfer(isa, load, Kind.STORE, RESULT)
    total, operand = _name(isa, RESULT), _name(isa, SOURCE)
    for middle, text, stored in (("+", "", SOURCE), ("+add+", f"add {total}, {total}, {operand}", RESULT)):
        conditional = _place(isa, store, CELL, stored, RESULT)
        status = next(o.domain.show(value) for o, value in conditional.operands(Role.STATUS))
        branch = _assemble(isa, f"1: {isa.retry.format(status=status)}")
        retry = [each.retargeted(lambda _: len(before)) for each in branch]
        loop = (_place(isa, load, CELL, SOURCE, RESULT), *_assemble(isa, text), conditional, *retry)
        name = f"{load.name}{middle}{store.name}"
        program = Program(isa, (*before, *loop, *after))
        yield _operation(name, f"{load.family}{middle}{store.family}", Kind.UPDATE, store, program, (OPERAND,), True)


def _operation(
    name: str, family: str, kind: Kind, variant: Variant, program: Program, arguments: tuple[str, ...], returns: bool
) -> Operation:
    source = variant.feature.manual if variant.feature else "single-copy atomicity of an aligned access"
    effects = partial(effects_of, program, variant.size)
    whole = Operation(name, family, variant.size, kind, program, effects, arguments, returns)
    return replace(whole, order=str(variant.order), source=source, stands_alone=kind not in (LR, SC))


def _spinlocks(isa: Isa, runs: Callable[[Variant], bool]) -> Iterator[Lock]:
    for stem, acquire, release in SPINLOCKS[isa.name]:
        name = f"spinlock.{stem}.thumb" if isa.name == "thumb" else f"spinlock.{stem}"
        if all(runs(each.variant) for text in (acquire, release) for each in _assemble(isa, text)):
            yield Lock(name, SPINLOCK, _half(isa, f"{name}.acquire", acquire), _half(isa, f"{name}.release", release))


def _half(isa: Isa, name: str, text: str) -> Operation:
    program = Program(isa, _assemble(isa, text))
    return Operation(name, SPINLOCK, 4, Kind.UPDATE, program, partial(effects_of, program, 4), stands_alone=False)


def own_instructions(operation: Operation) -> range:
    """The indices of the instructions that do the work, and do not only load arguments or store the result."""
    program = operation.code
    assert isinstance(program, Program)
    if operation.family == SPINLOCK:
        return range(len(program))
    cell = program.isa.usual_registers[CELL]
    accesses = [index for index, each in enumerate(program.instructions) if each.value(Role.BASE) == cell]
    return range(accesses[0], max([*accesses, *program.targets]) + 1)


@lru_cache(1024)
def effects_of(program: Program, size: int, old: int, operand: int, expected: int) -> set[Transition]:
    """Runs a program of this module's convention, with no other thread."""
    isa = program.isa
    registers = [0] * len(isa.registers.values)
    for register, value in ((CELL, 0), (IN, 1), (OUT, 3)):
        registers[isa.usual_registers[register]] = isa.block + value * VALUE_SIZE
    memory = b"".join(value.to_bytes(VALUE_SIZE, "little") for value in (old, operand, expected, 0))
    ends = (each.outcome for each in executions(program, State(tuple(registers), memory, 0), frozenset()))
    numbers = (int.from_bytes(end.memory, "little") for end in ends if end and not end.trap)
    return {Transition(number & mask(size), Output(number >> 3 * 8 * VALUE_SIZE)) for number in numbers}
