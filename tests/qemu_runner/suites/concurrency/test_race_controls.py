"""A race passes only beside a control that was caught: in a run, in its retries and in a replay."""

import os
import shlex
from dataclasses import replace
from random import Random

import pytest

from cross.concurrency.planted import PLANTS, Plant
from model.concurrency.operations import Peers
from model.strategies import threads
from qemu_runner.emulator.command import find_emulator
from qemu_runner.findings.document import read_document
from qemu_runner.settings import Settings
from qemu_runner.suites.concurrency import controls
from qemu_runner.suites.concurrency.builds import make_build
from qemu_runner.suites.concurrency.case import write_trial
from qemu_runner.suites.concurrency.planning import make_plan
from qemu_runner.suites.concurrency.replay import replay

RACES = frozenset({"amoadd.w", "amoadd.w/processes", "spinlock.amoswap"})


@pytest.fixture
def tools(settings):
    return Settings(emulators=settings.emulators, compilers=settings.compilers)


@pytest.fixture
def pinned(tools):
    emulator = shlex.join(find_emulator(tools, "riscv32").command)
    return replace(tools, emulators=(("riscv32", f"taskset -c {min(os.sched_getaffinity(0))} {emulator}"),))


@pytest.fixture
def built(tools):
    return make_build(tools, "riscv32", "instructions")


def trial_of(built, kind):
    add = built.table.by_name()["amoadd.w"]
    if kind == "lock":
        return threads.lock_contention(Random(0), built.table.locks[0], Peers.THREADS)
    if kind == "history":
        return threads.lost_update_history(Random(0), add, [add], Peers.THREADS)
    return threads.contentions(Random(0), add, Peers(kind))[0]


def case_of(built, kind, folder, rarity=0):
    (folder / "case.toml").write_text(write_trial(built, trial_of(built, kind), "A race", rarity))
    return read_document(folder / "case.toml")


def test_a_run_on_one_core_is_inconclusive_and_so_are_its_retries(pinned):
    plan = make_plan(replace(pinned, only=RACES), "riscv32")
    assert all(each.race for each in plan.variants)
    for shard in (*plan.shards(0, None), *plan.retries(RACES)):
        tally = shard.run()
        assert not tally.checked and not tally.suspects
        assert {tally.inconclusive[name] for name in RACES} == {controls.ONE_CORE}
    assert replace(plan, cores=1).retries(RACES) == []


def test_a_retry_judges_the_races_that_it_is_given(tools):
    plan = replace(make_plan(replace(tools, only=RACES, plant="add-unlocked-for-processes"), "riscv32"), cores=2)
    (retry,) = plan.retries(frozenset({"amoadd.w/processes"}))
    tally = retry.run()
    if tally.inconclusive:
        pytest.skip("inconclusive: the threads overlapped too little")
    (suspect,) = tally.suspects
    assert "amoadd.w/processes" in suspect.finding.variants and "spinlock.amoswap" not in tally.checked


@pytest.mark.parametrize("kind", ["history", "threads", "processes", "lock"])
def test_a_replay_on_one_core_is_inconclusive(pinned, built, tmp_path, kind):
    tally = replay(case_of(built, kind, tmp_path), pinned)
    assert not tally.checked and list(tally.inconclusive.values()) == [controls.ONE_CORE]


@pytest.mark.parametrize("kind", ["history", "threads", "processes", "interrupts"])
def test_a_replay_never_passes_a_real_fault(tools, built, tmp_path, kind):
    tally = replay(case_of(built, kind, tmp_path), replace(tools, plant="add-unlocked-for-processes"))
    assert [each.finding.cause.subject for each in tally.suspects] == ["amoadd.w"] or tally.inconclusive


def test_a_replay_passes_only_if_its_control_was_caught(tools, built, tmp_path, monkeypatch):
    case = case_of(built, "history", tmp_path)
    if replay(case, tools).inconclusive:
        pytest.skip("inconclusive: the threads overlapped too little")
    monkeypatch.setattr(controls, "control", lambda *_: trial_of(built, "history"))  # It is atomic.
    monkeypatch.setattr("qemu_runner.suites.concurrency.replay.SECONDS_FOR_A_CONTROL", 0.3)
    tally = replay(case, tools)
    assert tally.inconclusive and not tally.checked


def test_a_fault_too_rare_to_be_met_again_does_not_pass(tools, built, tmp_path, monkeypatch):
    monkeypatch.setattr("qemu_runner.suites.concurrency.replay.SECONDS", 1.0)
    tally = replay(case_of(built, "history", tmp_path, rarity=10**8), tools)
    assert tally.inconclusive and not tally.checked


def test_a_script_does_not_pass_if_its_store_conditional_always_fails(tools, tmp_path, monkeypatch):
    monkeypatch.setitem(PLANTS, "always-fails", Plant("riscv32", "sc.w", "li {rd}, 1", ""))
    settings = replace(tools, plant="always-fails")
    built = make_build(settings, "riscv32", "instructions")
    script = threads.scripts(Random(0), built.table.pairs[0], built.table.plain)["A-B-A by stores"]
    without_its_loop = script._replace(threads=(script.threads[0][:2], script.threads[1]))
    (tmp_path / "case.toml").write_text(write_trial(built, without_its_loop, "A script"))
    tally = replay(read_document(tmp_path / "case.toml"), settings)
    assert list(tally.inconclusive.values()) == [controls.NEVER_SUCCEEDS]
