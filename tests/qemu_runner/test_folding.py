"""One fault gives one finding, and two give two."""

from dataclasses import replace

import pytest

from model.isa.diagnosis import RULES
from qemu_runner.campaign.folding import fold
from qemu_runner.findings.deviations import key_as
from qemu_runner.findings.finding import Cause, Finding


def instruction(family, summary="lost", rule="", **changes):
    cause = Cause("riscv64", "instructions", f"{family}.w", family, summary, tools={"qemu": "9"}, kind="update")
    return Finding(replace(cause, **changes), (f"{family}.w.aq",), rule, "", "")


def call(family, summary="lost", **changes):
    return instruction(family, summary, **{"suite": "kernel", "tools": {"linux": "6", "qemu": "9"}} | changes)


def groups(findings):
    keyed = {key_as(each.cause, None): each for each in findings}
    return [[findings.index(keyed[key]) for key in group] for group in fold(keyed)]


ONE_FAULT = {
    "on both RISC-V targets": [instruction("add"), instruction("add", arch="riscv32")],
    "in three families": [instruction("add"), instruction("or"), instruction("xor")],
    "in memory and in a register": [instruction("add", s, RULES["value"]) for s in ("stored", "returned")],
    "at any address": [instruction("add", "hung"), instruction("add", "hung on a read-only page")],
    "in place of a signal": [
        instruction("add", "raised SIGILL without cause"),
        instruction("add", "raised the wrong signal on a read-only page"),
    ],
    "in a call that dies of it": [instruction("add", "hung the emulator"), call("inc", "never returned")],
    "under both compilers": [
        call("inc", "lost", origin="a.h:1", tools={"gcc": "12"}),
        call("dec", "torn", origin="a.h:1", tools={"clang": "19"}),
    ],
    "in one line of a header": [call("inc", "lost", origin="a.h:1"), call("dec", "torn", origin="a.h:1")],
    "in a call that runs it": [instruction("add"), call("inc", "torn", instructions=("add.w.aq",))],
}
TWO_FAULTS = {
    "on two ports": [instruction("add"), instruction("add", arch="arm")],
    "in two families": [instruction("add"), instruction("or")],
    "of two rules": [instruction("add", "stored", RULES["value"]), instruction("add", "ran", RULES["alignment"])],
    "in two lines": [call("inc", origin="a.h:1"), call("dec", origin="a.h:2")],
    "in a call of another instruction": [instruction("add"), call("inc", instructions=("or.w",))],
    "where no call goes": [instruction("add", circumstances=("misaligned",)), call("inc", instructions=("add.w.aq",))],
}


@pytest.mark.parametrize("name", ONE_FAULT)
def test_duplicates_are_folded_into_the_finding_nearest_to_the_emulator(name):
    findings = ONE_FAULT[name]
    assert groups(findings) == [list(range(len(findings)))]


def test_the_order_in_which_they_were_seen_does_not_change_the_blame():
    assert groups(ONE_FAULT["in a call that runs it"][::-1]) == [[1, 0]]


@pytest.mark.parametrize("name", TWO_FAULTS)
def test_different_faults_stay_apart(name):
    assert groups(TWO_FAULTS[name]) == [[0], [1]]
