"""What all suites share: drawing, the layout of a finding, and what a replay loads."""

import subprocess
import sys
from pathlib import Path
from random import Random

import pytest
from hypothesis import strategies as st

import qemu_runner
from cross.bundled import bundled_for
from cross.calls.compilers import builtins_of
from cross.toolchain import find_toolchain
from model.calls.faults import CallFault
from model.calls.programs import any_program, permitted
from model.strategies.calls import SiteCount, assign_sites, sweep
from qemu_runner.emulator.command import find_emulator
from qemu_runner.findings.finding import Finding, Symptom
from qemu_runner.settings import Settings
from qemu_runner.suites import planning, search
from qemu_runner.suites.calls.case import case_text, read_program
from qemu_runner.suites.calls.checker import CallBuild, Failure
from qemu_runner.suites.calls.describe import describe
from qemu_runner.suites.case import case_of
from qemu_runner.suites.describe import contrast


def call_build(suite):
    toolchain = find_toolchain("riscv32")
    implementation = (bundled_for if suite == "kernel" else builtins_of)(toolchain, "-O2")[0]
    return CallBuild(Settings(), suite, implementation, find_emulator(Settings(), "riscv32"))


def test_every_replay_loads_without_hypothesis():
    replays = [f"qemu_runner.suites.{each}.replay" for each in ("instructions", "calls", "concurrency", "ordering")]
    script = f"import sys, {', '.join(replays)}; assert 'hypothesis' not in sys.modules"
    subprocess.run([sys.executable, "-c", script], cwd=Path(qemu_runner.__file__).parents[1], check=True)


def test_a_seed_stands_for_one_example_whatever_was_drawn_before():
    numbers, tried = st.lists(st.integers(0, 1 << 60), min_size=2), []
    first = search.draw_example(numbers, 1)
    assert isinstance(search.draw_example(st.binary(), 1), bytes)
    assert search.draw_example(numbers, 1) == first != search.draw_example(numbers, 2)
    assert search.shrink(numbers, 1, tried.append, 10) is None
    assert tried == [first]


def test_contrast_marks_what_differs_from_the_first_permitted_outcome():
    lines = contrast([["no trap", "a0 01 02"], ["SIGSEGV"]], ["SIGBUS at 1", "a0 01 03", "mem 00"], "2 more")
    assert list(lines) == [
        "permitted  no trap",
        "           a0 01 02",
        "or         SIGSEGV",
        "or         2 more",
        "observed   SIGBUS at 1",
        "           ^^^^^^^^^^^",
        "           a0 01 03",
        "                 ^^",
        "           mem 00",
    ]


@pytest.mark.parametrize(
    ("ending", "symptom"),
    [("exited with status 1", Symptom.EXITS_1), ("exited with status 134", Symptom.CRASHES)],
)
def test_reproducer_of_a_call_is_expected_to_end_as_the_emulator_did(ending, symptom, tools):
    build = call_build("kernel")
    program = any_program(assign_sites([build.implementation.rows["atomic_inc"]], 1, SiteCount(1, 1), 0)[0][0])
    failure = Failure(program, program.memory, CallFault.CRASH, message=f"The emulator: it {ending}.")
    assert describe(failure, build).symptom is symptom


@pytest.mark.parametrize("suite", ["kernel", "builtins"])
def test_a_call_reaches_the_shrinker_unchanged_through_its_case(suite, tools):
    build, random = call_build(suite), Random(1)
    rows = build.implementation.rows
    for site in random.sample(assign_sites(rows.values(), 1, SiteCount(1, 3), 0)[0], 200):
        for program in (any_program(site), *sweep(random, site, 1)):
            finding = Finding(None, (), "", "", case_text(program, build, "", ""))
            memory, (call,) = read_program(case_of(finding), rows)
            assert (memory, call.site) == (program.memory, site)
            assert permitted(call, memory) == permitted(program.calls[0], memory)


def test_each_alternative_is_asked_what_it_lacks_but_only_at_one_level(monkeypatch, tools):
    found = [each for level in ("-O0", "-O2") for each in builtins_of(find_toolchain("aarch64"), level)]
    row, asked = found[0].rows["__atomic_load_n.16.relaxed"], []

    def refusals(implementation):
        asked.append(implementation)
        return {row.name: "undefined reference to `__atomic_load_16'"} if implementation is found[0] else {}

    monkeypatch.setattr(planning, "refusals", refusals)
    lacks = planning.probe(found, [row])
    assert set(asked) == {each for each in found if each.level == "-O0"}
    assert {each.alternative for each in found if lacks[each] != ({}, ())} == {found[0].alternative}
    assert planning.why_absent(row, lacks.values()) is None
