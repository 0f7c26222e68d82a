"""The judges of contention and of scripts, and the operations that rows become."""

from collections import Counter
from dataclasses import replace
from random import Random

import pytest

from model import bits
from model.calls.builtins import builtin_rows
from model.calls.kernel import kernel_rows
from model.concurrency import calls, instructions, scripts
from model.concurrency.contention import COUNTER, Workload, workload_of
from model.concurrency.judge import flaw, judge, rule
from model.concurrency.operations import Output, Peers, Transition
from model.concurrency.trials import RaceFault, RaceViolation, Result
from model.isa import ISAS
from model.isa.riscv import AMO, Amo
from model.strategies import threads


def of_isa(isa):
    return instructions.operation_table([isa], lambda _: True, frozenset())


RISCV = of_isa(ISAS["riscv64"])
KERNEL = calls.operation_table(kernel_rows(4).values(), "riscv32")
BUILTINS = calls.operation_table(builtin_rows(8).values(), "aarch64")
BY_NAME = RISCV.by_name() | KERNEL.by_name() | BUILTINS.by_name()


def fault_of(trial, memory, *outputs):
    violation = judge(trial, Counter([Result(memory, outputs)]))
    return violation and violation.fault


@pytest.mark.parametrize(
    ("name", "workload"),
    [
        ("amoadd.b", Workload.ADD),
        ("lr.d+add+sc.d", Workload.ADD),
        ("atomic64_dec_and_test", Workload.ADD),
        ("amoswap.w", Workload.EXCHANGE),
        ("amocas.q", Workload.CMPXCHG),
        ("atomic_try_cmpxchg", Workload.TRY_CMPXCHG),
        ("__atomic_compare_exchange_n.1.weak.relaxed.relaxed", Workload.TRY_CMPXCHG),
    ],
)
def test_workloads_are_read_off_the_rows(name, workload):
    assert workload_of(BY_NAME[name]) is workload


def test_only_what_always_adds_is_taken_for_a_counter():
    counters = {each.family for each in BY_NAME.values() if workload_of(each) is Workload.ADD}
    assert not [name for name in counters if any(word in name for word in ("unless", "if", "not", "or", "max"))]


def test_a_new_row_becomes_an_operation():
    row = Amo("amonand", funct5=0b01010, widths=AMO, combine=lambda old, operand, size: ~(old & operand))
    isa = replace(ISAS["riscv32"], rows=(*ISAS["riscv32"].rows, row))
    assert of_isa(isa).by_name()["amonand.b"].effects(0x0F, 0x3C, 0) == {Transition(0xF3, Output(0x0F))}


@pytest.mark.parametrize("isa", ISAS.values(), ids=ISAS)
def test_every_loop_exchanges_and_every_lock_locks(isa):
    table = of_isa(isa)
    for load, store, loop in table.pairs:
        old, new = bits.mask(load.size) - 1, bits.mask(load.size) // 3
        assert loop is table.by_name()[f"{load.name}+{store.name}"]
        assert loop.effects(old, new, 0) == {Transition(new, Output(old))}
    assert len(table.locks) >= 2
    assert not any(flaw(threads.lock_contention(Random(0), lock, Peers.THREADS)) for lock in table.locks)


@pytest.mark.parametrize("isa", ISAS.values(), ids=ISAS)
def test_only_the_store_conditional_of_a_script_has_a_choice_of_result(isa):
    table = instructions.operation_table([isa])
    for operation in (*table.pool(Peers.THREADS), *(pair.load for pair in table.pairs)):
        assert len(operation.effects(1, 2, 1)) == len(operation.effects(1, 2, 3)) == 1, operation.name


def test_what_rests_on_a_lock_is_atomic_against_fewer_peers():
    assert BY_NAME["atomic64_add"].atomic_against == {Peers.THREADS, Peers.INTERRUPTS}
    assert BY_NAME["__atomic_fetch_add.16.relaxed"].atomic_against == {Peers.THREADS}
    assert BY_NAME["cmpxchg_local.u32"].atomic_against == {Peers.INTERRUPTS}


def test_a_sum_is_conserved():
    (trial,) = threads.contentions(Random(0), BY_NAME["amoadd.d"], Peers.THREADS)
    one, other = trial.steps
    memory = one.write(trial.memory, one.read(trial.memory) + 3 * one.operand + 5 * other.operand & bits.mask(8))
    assert fault_of(trial, memory, Output(0, 3), Output(0, 5)) is None
    assert fault_of(trial, memory, Output(0, 4), Output(0, 5)) is RaceFault.LOST_UPDATE
    beside = one._replace(offset=one.offset ^ 8)
    assert fault_of(trial, beside.write(memory, 0), Output(0, 3), Output(0, 5)) is RaceFault.NEIGHBOURS


def test_exchanged_values_are_conserved():
    (trial,) = threads.contentions(Random(0), BY_NAME["amoswap.w"], Peers.PROCESSES)
    one, other = trial.steps
    start, memory = one.read(trial.memory), one.write(trial.memory, one.operand)
    assert fault_of(trial, memory, Output(other.operand, 9), Output(start, 9)) is None
    assert fault_of(trial, memory, Output(start, 9), Output(start, 9)) is RaceFault.LOST_UPDATE


def test_a_lock_admits_one_and_ends_free():
    trial = threads.lock_contention(Random(0), RISCV.locks[0], Peers.THREADS)
    memory = trial.memory[: COUNTER.start] + (7).to_bytes(4, "little")
    seven, eight = ([Output(0, iterations), Output(), Output(0, 4), Output()] for iterations in (3, 4))
    assert fault_of(trial, memory, *seven) is None
    assert fault_of(trial, memory, *eight) is RaceFault.ADMITTED_TWO
    assert fault_of(trial, trial.steps[0].write(memory, 1), *seven) is RaceFault.LEFT_LOCKED


@pytest.mark.parametrize(
    ("between", "fault", "same_value"),
    [
        ("nothing", None, False),
        ("no interrupt", None, False),
        ("a store to the next cell", None, False),
        ("a store", RaceFault.SURVIVED_STORE, False),
        ("a store to one byte", RaceFault.SURVIVED_STORE, False),
        ("a same-value store", RaceFault.SURVIVED_STORE, True),
        ("A-B-A by stores", RaceFault.SURVIVED_STORE, True),
        ("A-B-A by exclusive pairs", RaceFault.SURVIVED_STORE, True),
        ("an empty handler", RaceFault.SURVIVED_INTERRUPT, True),
        ("a handler's store", RaceFault.SURVIVED_INTERRUPT, False),
        ("a handler's store and load-reserved", RaceFault.SURVIVED_INTERRUPT, True),
        ("a handler's pair elsewhere", RaceFault.SURVIVED_PAIR, True),
    ],
)
def test_a_store_conditional_may_always_fail_but_not_always_succeed(between, fault, same_value):
    trial = threads.scripts(Random(0), RISCV.pairs[0], RISCV.plain)[between]
    assert not flaw(trial)
    assert scripts.judge(trial, scripts.play(trial, status=1)) is None
    assert scripts.judge(trial, scripts.play(trial, status=2)) is None
    violation = scripts.judge(trial, scripts.play(trial, status=0))
    assert (violation and violation.fault) is fault
    assert bool(violation and violation.circumstances) == bool(violation and violation.observed) == same_value


def test_a_failed_store_conditional_stores_nothing():
    trial = threads.scripts(Random(0), RISCV.pairs[0], RISCV.plain)["a store"]
    stored = scripts.play(trial, status=0)
    lying = stored._replace(outputs=(stored.outputs[0], Output(1), *stored.outputs[2:]))
    assert scripts.judge(trial, lying).fault is RaceFault.UNEXPLAINED


def test_the_rule_says_who_promises_it():
    interrupted = RaceViolation(RaceFault.SURVIVED_INTERRUPT, RISCV.pairs[0].store)
    assert rule("riscv32", interrupted).startswith("Only Linux promises")
    assert rule("aarch64", interrupted).startswith("The architecture promises")
