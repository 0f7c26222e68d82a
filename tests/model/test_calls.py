"""The rows of the kernel and the builtins against each other and the documents, and the programs made of them."""

from dataclasses import replace
from random import Random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from model.calls.builtins import builtin_rows, signed_twin
from model.calls.kernel import kernel_rows
from model.calls.programs import MEMORY_SIZE, Call, offsets, permitted
from model.calls.rows import CallOrder
from model.calls.sites import Passing, PlainAccess, Site, passings
from model.strategies.calls import SiteCount, assign_sites, sweep
from model.strategies.values import boundaries

KERNEL, BUILTINS = kernel_rows(8), builtin_rows(8)
LOWEST, HIGHEST = -(2**31), 2**31 - 1
ints = st.sampled_from(boundaries(4)).map(KERNEL["atomic_add"].type.convert) | st.integers(LOWEST, HIGHEST)


def effects(name, old, *operands):
    return (KERNEL | BUILTINS)[name].effects(old, operands)


@pytest.mark.parametrize(
    ("call", "stored_result_expected"),
    [
        (("atomic_add_return", HIGHEST, 1), [(LOWEST, LOWEST, None)]),
        (("atomic_add_negative", HIGHEST, 1), [(LOWEST, True, None)]),
        (("atomic_add_unless", 5, 1, 5), [(None, False, None)]),
        (("atomic_inc_unless_negative", 0), [(1, True, None)]),
        (("atomic_dec_unless_positive", 0), [(-1, True, None)]),
        (("atomic_dec_if_positive", 0), [(None, -1, None)]),
        (("atomic_dec_if_positive", LOWEST), [(None, HIGHEST, None), (HIGHEST, HIGHEST, None)]),
        (("try_cmpxchg.s8", -128, 0, 1), [(None, False, -128)]),
        (("test_and_clear_bit", 0b110, 65), [(0b100, True, None)]),
        (("bit_spin_lock", 1, 0), []),
        (("__sync_nand_and_fetch.1", 0x0F, 0x3C), [(0xF3, 0xF3, None)]),
        (("__atomic_compare_exchange_n.4.weak.relaxed.relaxed", 1, 1, 2), [(2, True, 1), (None, False, 1)]),
    ],
)
def test_example(call, stored_result_expected):
    assert effects(*call) == stored_result_expected


@pytest.mark.parametrize(
    ("old", "operand", "constant", "defined"),
    [(0, 1, True, True), (1, 1, True, True), (0xFF, 1, True, False), (0xFF, 2, True, True), (0xFF, 1, False, True)],
)
def test_test_and_set_of_the_constant_1_is_defined_only_on_a_lock(old, operand, constant, defined):
    site = Site(BUILTINS["__sync_lock_test_and_set.1"])
    site = replace(site, passing=Passing.CONSTANT, constants=(operand,)) if constant else site
    assert bool(permitted(Call(site, 16, (operand,)), bytes([old]) * MEMORY_SIZE)) == defined


@pytest.mark.parametrize(
    ("name", "success", "failure"),
    [
        ("atomic_inc", CallOrder.RELAXED, CallOrder.RELAXED),
        ("atomic_cmpxchg", CallOrder.FULL, CallOrder.RELAXED),
        ("test_and_set_bit_lock", CallOrder.ACQUIRE, CallOrder.RELAXED),
        ("__sync_val_compare_and_swap.4", CallOrder.FULL, CallOrder.FULL),
        ("__atomic_compare_exchange.8.strong.acq_rel.acquire", CallOrder.ACQ_REL, CallOrder.ACQUIRE),
    ],
)
def test_ordering_contract(name, success, failure):
    row = (KERNEL | BUILTINS)[name]
    assert (row.order, row.failure_order) == (success, failure)


@given(ints, ints, st.sampled_from(["add", "sub", "and", "or", "xor"]))
def test_kernel_and_compiler_agree(old, operand, name):
    builtin = signed_twin(BUILTINS[f"__atomic_fetch_{name}.4.seq_cst"])
    assert effects(f"atomic_fetch_{name}", old, operand) == builtin.effects(old, (operand,))


@given(ints, ints, ints)
def test_derived_functions(old, a, b):
    assert effects("atomic_inc_not_zero", old) == effects("atomic_add_unless", old, 1, 0)
    assert effects("atomic_andnot", old, a) == effects("atomic_and", old, ~a)
    assert effects("atomic_dec_and_test", old) == effects("atomic_sub_and_test", old, 1)
    ((stored, found, _),) = effects("atomic_cmpxchg", old, a, b)
    assert effects("atomic_try_cmpxchg", old, a, b) == [(stored, found == a, found)]


@pytest.mark.parametrize("rows", [KERNEL, BUILTINS], ids=["kernel", "builtins"])
def test_every_row_has_a_site_and_is_swept(rows):
    sites = [site for share in assign_sites(rows.values(), 4, SiteCount(1, 3), 0) for site in share]
    assert {site.row.name for site in sites} == rows.keys()
    for site in sites:
        programs = list(sweep(Random(0), site, 2))
        assert len(programs) == 2
        assert all(permitted(program.calls[0], program.memory) for program in programs)


def test_every_build_gets_every_way_of_passing():
    row = KERNEL["atomic_cmpxchg"]
    for share in assign_sites([row], 4, SiteCount(1, 24), 0):
        assert {site.passing for site in share} == set(passings(row))


def test_fully_ordered_row_meets_every_plain_access_in_its_family():
    family = [row for row in KERNEL.values() if row.name.startswith("atomic_fetch_or")]
    for layout in range(4):
        sites = assign_sites(family, 1, SiteCount(1, 24), layout)[0]
        assert {site.plain for site in sites if site.row.order is CallOrder.FULL} == set(PlainAccess)


def test_sweep_reaches_every_offset_and_both_paths():
    row = KERNEL["cmpxchg.u16"]
    programs = list(sweep(Random(0), assign_sites([row], 1, SiteCount(1, 1), 0)[0][0], 16))
    calls = [(program.calls[0], program.calls[0].memory_met(program.memory)) for program in programs]
    assert {call.offset for call, _ in calls} == set(offsets(row))
    assert {row.type.load(memory, call.offset) == call.arguments[0] for call, memory in calls} == {True, False}
