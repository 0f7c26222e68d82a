"""Reproducers of calls build and run by their own commands, with nothing of atomcheck's."""

import os
import subprocess
from pathlib import Path

import pytest

import cross
from cross.cache import cache_root
from cross.calls.reproducer import reproducer
from cross.calls.source import plain_function
from model.calls.programs import any_program, permitted
from model.calls.sites import Site, uses
from qemu_runner.emulator.machines import machines
from qemu_runner.settings import ARCHES, Settings
from qemu_runner.suites.implementations import find_implementation


def check(settings, arch, suite, alternative, name, folder):
    """It must exit with 0 when told the right memory, and with 1 when told a wrong one."""
    implementation = find_implementation(settings, arch, suite, alternative)
    row, emulator = implementation.rows[name], next(machines(settings, arch)).emulator
    alone, program = implementation.stand_alone(plain_function(row, "f")), any_program(Site(row, use=uses(row)[0]))
    right = permitted(program.calls[0], program.memory)[0]
    wrong = right._replace(memory=row.type.store(right.memory, program.calls[0].target, 77))
    script = " && ".join([*alone.commands("fault"), emulator.shell_line("./fault")])
    for status, outcomes in enumerate([(right, wrong), (wrong, right)]):
        (folder / "fault.c").write_text(text := reproducer(alone, program, *outcomes, "title"))
        assert subprocess.run(script, shell=True, cwd=folder, env=os.environ | alone.variables).returncode == status
    assert not any(str(path) in text + script for path in (Path(cross.__file__).parent, cache_root()))
    assert len(text.splitlines()) < 120
    return alone


@pytest.mark.parametrize(
    "call",
    [
        ("riscv64", "kernel", "lrsc", "try_cmpxchg.s8"),
        ("riscv32", "kernel", "lrsc", "atomic64_inc"),
        ("aarch64", "kernel", "lse", "cmpxchg128.u128"),
        ("arm", "kernel", "uniprocessor", "bit_spin_lock"),
        ("aarch64", "builtins", "outlined-lse", "__atomic_fetch_nand.4.relaxed"),
        ("aarch64", "builtins", "llsc", "__atomic_fetch_nand.16.relaxed"),
    ],
    ids="-".join,
)
def test_without_a_tree(call, tmp_path, tools):
    assert not check(Settings(), *call, tmp_path).variables


@pytest.mark.kernel_tree
@pytest.mark.parametrize("name", ["xchg.u32", "atomic64_inc", "bit_spin_lock", "mb"])
@pytest.mark.parametrize("arch", ARCHES)
def test_with_a_tree(arch, name, settings, tmp_path, tools):
    alternative = {"aarch64": "lse", "arm": "ldrex"}.get(arch, "lrsc")
    assert check(settings, arch, "kernel", alternative, name, tmp_path).variables.keys() == {"LINUX", "BUILD"}
