"""Each known deviation of Linux and GCC excuses its own outcome, and no other fault beside it.

No one machine has all these versions, so the outcomes are written out. They go through the code that makes causes.
"""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from types import MappingProxyType
from typing import NamedTuple

import pytest

from cross.calls.compilers import builtins_of
from cross.calls.implementation import rows_of
from cross.toolchain import Toolchain, find_toolchain
from model.calls.faults import CallFault, diagnose
from model.calls.programs import MEMORY_SIZE, OBJECTS, permitted
from qemu_runner.emulator.command import Emulator
from qemu_runner.findings.deviations import load_deviations, recognise
from qemu_runner.settings import Settings
from qemu_runner.suites.calls.case import read_program
from qemu_runner.suites.calls.checker import CallBuild, Failure
from qemu_runner.suites.calls.describe import cause_of

VERDICTS = Path(__file__).parents[3] / "verdicts"
ENTRIES = {each.id: each for each in load_deviations() if each.suite in (("kernel",), ("builtins",))}


class Seen(NamedTuple):
    """What the first call of an entry's case did."""

    memory: str = ""
    """From the object on."""
    values: Mapping = MappingProxyType({})
    """Those that were not the permitted ones."""
    call: Mapping = MappingProxyType({})
    """How the call differs from the case's."""
    message: str = ""


MISSED_BYTE, MISSED_WORD = "80", "00 00 00 80"
# The entry's own fault, and then others with the same subject and summary.
SEEN = {
    "linux-riscv-narrow-value-spills": (
        Seen("80 ff ff ff"),
        Seen("80 ff"),
        Seen("80 ff ff ff ff"),
        Seen("00 ff ff ff"),
        Seen("80 ff ff ff", {"result": 1}),
    ),
    "linux-narrow-cmpxchg-misses": (
        Seen(MISSED_BYTE),
        Seen(MISSED_BYTE, {"result": 0x80}),
        Seen(MISSED_BYTE, call={"function": "cmpxchg.u8", "arrival": "other-signed"}),
    ),
    "linux-riscv-add-unless-not-sign-extended": (
        Seen("01 00 00 80"),
        Seen("ff ff ff 7f"),
        Seen("01 00 00 80", call={"arrival": "wider"}),
    ),
    "linux-riscv-u32-cmpxchg-misses": (
        Seen(MISSED_WORD),
        Seen(MISSED_WORD, call={"function": "cmpxchg.s32"}),
        Seen(MISSED_WORD, {"result": 0}),
    ),
    "gcc-riscv-cas-not-sign-extended": (
        Seen(MISSED_WORD),
        Seen(MISSED_WORD, {"result": 0}),
        Seen(MISSED_WORD, call={"signed": True}),
    ),
    "gcc-riscv-narrow-test-and-set-undefined": (
        Seen(message="undefined symbol __sync_lock_test_and_set_1"),
        Seen(message="undefined symbol __sync_lock_test_and_set_16"),
        Seen(message="error: unrecognizable insn:"),
    ),
    "gcc-wide-lock-release-dropped": (
        Seen("01"),
        Seen("01", {"before": 1, "after": 0}, {"plain": "load-load"}),
        Seen("01", call={"function": "__sync_lock_release.8"}),
    ),
    "gcc-aarch64-wide-lock-release-crashes": (
        Seen(message="error: unrecognizable insn:"),
        Seen(message="internal compiler error: Segmentation fault"),
    ),
    "gcc-riscv-narrow-value-spills": (
        Seen("80 ff ff ff"),
        Seen("80 ff 00 ff"),
        Seen("01 ff ff ff", call={"operands": [1]}),
    ),
}


def cause(entry, seen):
    case = entry.case[0]
    arch, suite = case.data["arch"], case.data["suite"]
    case = replace(case, data={**case.data, "call": [case.data["call"][0] | seen.call]})
    program = read_program(case, rows_of(suite, arch))
    memory, (call,) = program
    if seen.message:
        failure = Failure(program, memory, CallFault.NO_BUILD, None, seen.message)
    else:
        right = permitted(call, memory)[0]
        left = (bytes(OBJECTS.start) + bytes.fromhex(seen.memory)).ljust(MEMORY_SIZE, b"\0")
        observed = right._replace(memory=left, **seen.values)
        failure = Failure(program, memory, diagnose(call, memory, right, observed), observed)
    implementation = builtins_of(Toolchain(arch, (), "gcc", "0", ""), "-O2")[0]
    made = cause_of(failure, CallBuild(Settings(), suite, implementation, Emulator(arch, ("qemu",), "7.2")))
    return replace(made, tools={entry.tool: entry.seen[0]})


@pytest.mark.parametrize("name", ENTRIES)
def test_entry_excuses_its_own_fault_alone(name):
    own, *neighbours = (cause(ENTRIES[name], seen) for seen in SEEN[name])
    assert recognise(own, load_deviations()).id == name
    assert {(each.subject, each.summary) for each in neighbours} == {(own.subject, own.summary)}
    assert [recognise(each, load_deviations()) for each in neighbours] == [None] * len(neighbours)


@pytest.mark.parametrize("version", [14, 16])
def test_unrelated_fault_is_not_excused(version, shell):
    driver, header = find_toolchain("riscv64").command[0], VERDICTS / "unrelated-fault.h"
    script = shell.write("cc", f'#!/bin/sh\nexec {driver} -U__GNUC__ -D__GNUC__={version} -include "{header}" "$@"\n')
    status, output = shell("replay", VERDICTS / "unrelated-fault.toml", "--cc", f"riscv64={script}")
    assert status == 1
    assert "changed bytes outside its object" in output
