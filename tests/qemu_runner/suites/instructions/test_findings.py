"""From a fault in the executed code to a small finding that can be shown without atomcheck."""

import subprocess
from collections import Counter
from dataclasses import replace

import pytest

from cross.instructions.planted import FAULTS
from model.isa import ISAS
from qemu_runner.campaign.results import Results
from qemu_runner.campaign.run import replay, run
from qemu_runner.findings.finding import STEM, Cause, Finding
from qemu_runner.settings import Settings
from qemu_runner.suites.base import Suspect, Tally
from qemu_runner.suites.instructions.checker import Checker
from qemu_runner.suites.instructions.describe import describe
from qemu_runner.suites.instructions.planning import make_plan
from qemu_runner.suites.instructions.power import catch
from qemu_runner.suites.instructions.shard import Batch

pytestmark = pytest.mark.usefixtures("tools")
FEWEST_INSTRUCTIONS = {
    "riscv64 amomin.w compares unsigned": 1,
    "riscv64 amoand.w.aq writes rd before it traps": 1,
    "riscv32 lr.w.rl reserves nothing": 3,
    "aarch64 ldeor.x sets the flags": 1,
    "aarch64 ldxr.w rounds its address down": 1,
    "aarch64 swpal* writes SP for the zero register": 1,
    "arm stlh stores a word": 1,
    "thumb strexd.thumb swaps its halves": 2,
}


def shows(finding, folder):
    """The exit status and output of a finding's own commands."""
    (folder / "fault.S").write_text(finding.reproducers[".S"])
    build, start = (command.replace(STEM, "fault") for command in finding.commands)
    subprocess.run(build, shell=True, cwd=folder, check=True)
    try:
        done = subprocess.run(f"exec {start}", shell=True, cwd=folder, capture_output=True, text=True, timeout=3)
    except subprocess.TimeoutExpired:
        return None, "never ended"
    return done.returncode, done.stdout


@pytest.mark.parametrize("name", FEWEST_INSTRUCTIONS)
def test_a_planted_fault_is_shrunk_saved_and_reproduced(name, tmp_path):
    fault = FAULTS[name]
    settings = Settings(plant=name, keywords=(fault.variants.rstrip("*"),), seed=1)
    plan = make_plan(settings, ISAS[fault.isa].arch)
    shards = (shard for round in (1, 2, 3) for shard in plan.shards(round, Counter()) if shard.isa == fault.isa)
    suspects = (suspect for shard in shards for suspect in shard.run().suspects)
    shrink = next(each for each in suspects if each.finding.cause.summary == fault.shows_as).shrink
    with Batch(shrink.func.__self__) as batch, Checker(Settings(), batch.machine, batch.isa) as sound:
        failure = batch.shrink(*shrink.args)
        finding, without_fault = describe(failure, batch), describe(failure, sound)

    assert len(failure.program) == FEWEST_INSTRUCTIONS[name]
    (tmp_path / "case.toml").write_text(finding.case)
    replayed = replay(tmp_path / "case.toml", settings).sightings.values()
    assert [each.finding.cause.summary for each in replayed] == [fault.shows_as]
    assert not replay(tmp_path / "case.toml", Settings()).sightings
    status, output = shows(finding, tmp_path)
    assert status in (1, None) and fault.shows_as in output
    assert shows(without_fault, tmp_path) == (0, "ok\n")


def test_the_generators_find_that_a_failed_sc_stores():
    report = run(Settings(arches=("riscv64",), suites=("instructions",), seed=3), seconds=0)
    (entry,) = (each for each in report.entries if each.finding.cause.summary == "reported failure but stored")
    program = entry.finding.case.split('"""')[1].split()
    assert [word for word in program if "." in word] == ["lr.d", "sc.w"]


def test_power_tells_a_catch_from_a_miss(monkeypatch):
    name, settings = "arm ldrexb sign-extends", Settings(keywords=("ldrexb",), seed=1)
    assert catch(settings, name).programs
    monkeypatch.setitem(FAULTS, name, replace(FAULTS[name], instead="{it}"))
    assert catch(settings, name).programs is None


def test_findings_are_told_apart_by_cause():
    def merged(*causes):
        findings = [
            Finding(Cause("arm", "instructions", f, f, summary, kind="amo"), (f,), "", "", "") for f, summary in causes
        ]
        results = Results(Settings())
        results.add("arm", "instructions", Tally(suspects=list(map(Suspect, findings))))
        return [each.finding.variants for each in results.merged().values()]

    assert merged(("add", "lost"), ("add", "lost")) == [("add",)]
    assert merged(("add", "lost"), ("add", "torn"), ("or", "lost")) == [("add",), ("add",), ("or",)]
    assert merged(("add", "lost"), ("or", "lost"), ("xor", "lost")) == [("add", "or", "xor")]
