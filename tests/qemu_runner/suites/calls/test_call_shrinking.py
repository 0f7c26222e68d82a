"""Drawing and shrinking call sequences, with the model in the emulator's place."""

from hypothesis import given
from hypothesis import strategies as st

from model.calls.faults import CallFault
from model.calls.kernel import kernel_rows
from model.calls.programs import permitted
from model.calls.sites import Site
from model.strategies.calls import SiteCount, assign_sites, sequences, sweep
from qemu_runner.suites import search
from qemu_runner.suites.calls.checker import Failure
from qemu_runner.suites.calls.simpler import simpler_programs

KERNEL = kernel_rows(8)


def failure_of(program):
    return Failure(program, program.memory, CallFault.WRONG_STORE)


@given(sequences(assign_sites(KERNEL.values(), 1, SiteCount(1, 1), 0)[0]))
def test_every_call_of_a_sequence_may_be_made(program):
    memory = program.memory
    for call in program.calls:
        outcomes = permitted(call, memory)
        assert outcomes
        memory = outcomes[0].memory


def test_hypothesis_shrinks_sites_offsets_and_operands():
    def attempt(program):
        return program if any(call.operands[0] for call in program.calls) else None

    sites = [Site(KERNEL[name]) for name in ("atomic_fetch_add", "atomic_xchg", "atomic64_fetch_or")]
    drawn = {seed: search.draw_example(sequences(sites), seed) for seed in range(50)}
    seed = next(seed for seed, each in drawn.items() if 2 < len(each.calls) < 8 and any(each.memory) and attempt(each))
    memory, calls = search.shrink(sequences(sites), seed, attempt, 1000)
    assert not any(memory)
    assert (len(calls), max(call.operands for call in calls)) == (2, (1,))
    assert {(call.site, call.offset) for call in calls} == {(sites[0], 16)}


@given(st.sampled_from(list(KERNEL)), st.randoms(use_true_random=True))
def test_simplifying_comes_to_an_end(name, random):
    site = random.choice(assign_sites([KERNEL[name]], 1, SiteCount(6, 6), 0)[0])
    *_, program = sweep(random, site, 6)
    seen = set()
    while candidates := list(simpler_programs(failure_of(program))):
        assert program not in seen
        seen.add(program)
        program = random.choice(candidates)
    assert not any(program.memory)
