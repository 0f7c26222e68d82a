"""From a fault in the executed code to a small finding that can be shown without atomcheck."""

import subprocess
from collections import Counter
from contextlib import suppress
from dataclasses import replace

import pytest

from cross.assembly import Assembler
from cross.cache import cache_root
from cross.errors import CannotTest
from cross.instructions.planted import FAULTS
from cross.instructions.planted.fault import Fault
from cross.instructions.reproducer import reproducer
from model.isa import ISAS
from model.isa.state import AT_PC, Outcome, State, Trap
from model.isa.syntax import parse_program
from qemu_runner.campaign.run import replay, run
from qemu_runner.emulator.command import find_emulator
from qemu_runner.emulator.machines import machines
from qemu_runner.findings.deviations import load_deviations, recognise
from qemu_runner.findings.document import read_document
from qemu_runner.findings.finding import MARK, STEM, Symptom
from qemu_runner.settings import Settings
from qemu_runner.suites.instructions.case import read_case
from qemu_runner.suites.instructions.checker import Checker
from qemu_runner.suites.instructions.describe import describe
from qemu_runner.suites.instructions.planning import make_plan
from qemu_runner.suites.instructions.power import catch
from qemu_runner.suites.instructions.replay import replay as replay_document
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
    replayed = replay(tmp_path / "case.toml", settings).findings.values()
    assert [each.cause.summary for each in replayed] == [fault.shows_as]
    assert not replay(tmp_path / "case.toml", Settings()).findings
    status, output = shows(finding, tmp_path)
    assert (status, finding.symptom) in ((1, Symptom.EXITS_1), (None, Symptom.HANGS)) and fault.shows_as in output
    assert shows(without_fault, tmp_path) == (0, "ok\n")
    assert MARK in finding.detail and finding.cause.instructions == (failure.variant.mnemonic,)
    assert max(len(line.expandtabs()) for line in finding.reproducers[".S"].splitlines()) <= 76


def test_the_reproducers_of_known_faults_show_them(tmp_path):
    cases = {case.path for entry in load_deviations() if entry.suite == ("instructions",) for case in entry.case}
    findings = []
    for path in sorted(cases):
        with suppress(CannotTest):  # This QEMU lacks the instruction.
            findings += [(path, each.finding) for each in replay_document(read_document(path), Settings()).suspects[:1]]
    assert findings
    for path, finding in findings:
        assert path in [case.path for case in recognise(finding.cause, load_deviations()).case]
        assert (shows(finding, tmp_path)[0], finding.symptom) == (1, Symptom.EXITS_1)
        assert MARK in finding.detail and str(cache_root()) not in finding.detail


def planted(tmp_path, monkeypatch, case, variants, instead, traits=()):
    """The finding of a case with a planted fault, and the same with a reproducer that lacks the fault."""
    (tmp_path / "case.toml").write_text(case)
    case = read_case(read_document(tmp_path / "case.toml"), Settings())
    isa = case.program.isa
    monkeypatch.setitem(FAULTS, "planted", Fault(isa.name, variants, "", instead, ""))
    machine = next(machines(Settings(), isa.arch))
    machine = replace(machine, traits=machine.traits | set(traits))
    with Checker(Settings(plant="planted"), machine, isa) as faulty, Checker(Settings(), machine, isa) as sound:
        failure, *_ = faulty.check(case.program, faulty.assembler.assemble([case.program])[0], [case.start])
        return describe(failure, faulty), describe(failure, sound)


def case_of(arch, program, start):
    return f'arch = "{arch}"\nprogram = "{program}"\n[start]\n{start}'


@pytest.mark.parametrize(
    ("case", "variants", "instead", "traits", "summary"),
    [
        (
            case_of("riscv64", "lr.w a3, (a4); sc.w a2, a1, (a0)", 'a0 = "mem+64"\na4 = "mem+60"'),
            "sc.w",
            "lr.w zero, ({rs1}); {it}",
            ["za64rs"],
            "succeeded outside its reservation set",
        ),
        (
            case_of("aarch64", "ldxp x2, x2, [x0]", 'x0 = "mem+0"'),
            "ldxp.x",
            "{it}; add {n}, {n}, #1",
            [],
            "changed an unrelated register",
        ),
        (
            case_of("aarch64", "ldarh w2, [sp]", 'sp = "mem+8"'),
            "ldarh",
            "add {x}, sp, #7; ldxr {x}, [{x}]",
            [],
            "raised SIGBUS without cause",
        ),
        (
            case_of("aarch64", "ldar w2, [x0]", 'x0 = "mem+15"'),
            "ldar.w",
            "ldr {t}, [{n}]",
            [],
            "did not trap on a misaligned address",
        ),
    ],
    ids=["reservation set", "overlap", "SP", "across 16 bytes"],
)
def test_a_fault_at_the_edge_of_a_freedom_is_found(case, variants, instead, traits, summary, tmp_path, monkeypatch):
    finding, without_fault = planted(tmp_path, monkeypatch, case, variants, instead, traits)
    assert finding.cause.summary == summary
    assert shows(finding, tmp_path)[0] == 1
    assert shows(without_fault, tmp_path) == (0, "ok\n")


@pytest.mark.parametrize(
    ("instead", "symptom", "status"),
    [
        ("li a7, 172; ecall; li a1, 9; li a7, 129; ecall", Symptom.CRASHES, -9),
        ("li a0, 1; li a7, 94; ecall", Symptom.EXITS_1, 1),
    ],
    ids=["kills itself", "exits"],
)
def test_an_abort_has_its_symptom(instead, symptom, status, tmp_path, monkeypatch):
    case = case_of("riscv64", "amoor.w a2, a1, (a0)", 'a0 = "mem+0"')
    finding, without_fault = planted(tmp_path, monkeypatch, case, "amoor.w", instead)
    assert (finding.symptom, shows(finding, tmp_path)[0]) == (symptom, status)
    assert shows(without_fault, tmp_path) == (0, "ok\n")


@pytest.mark.parametrize(
    ("name", "load"), [("riscv32", "lw a1, 0(a0)"), ("aarch64", "ldr x1, [x0]"), ("thumb", "ldr r1, [r0]")]
)
def test_a_reproducer_looks_at_where_a_trap_was(name, load):
    isa = ISAS[name]
    toolchain, program = Settings().toolchain(isa.arch), parse_program(isa, f"nop; {load}")
    start = State((0,) * len(isa.registers.values), b"")

    def status(permitted, observed):
        permitted, observed = (Outcome(start.registers, b"", trap) for trap in (permitted, observed))
        text = reproducer(Assembler(toolchain, isa), program, start, [permitted], observed, False, "A trap")
        command = find_emulator(Settings(), isa.arch).shell_line(str(toolchain.build({"trap.S": text})))
        return subprocess.run(command, shell=True, capture_output=True).returncode

    real = Trap("SIGSEGV", 0, 1)
    for other in (real._replace(instruction=0), real._replace(address=AT_PC)):
        assert (status(other, real), status(real, other)) == (1, 0)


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


def test_a_fault_that_an_unknown_value_covers_is_not_blamed_on_a_later_instruction(tmp_path, monkeypatch):
    fault = replace(FAULTS["aarch64 ldeor.x sets the flags"], instead="{it}; mov {x}, #1; str {x}, [{n}]")
    monkeypatch.setitem(FAULTS, fault.name, fault)
    program = "ldxr w9, [x0]; stxr w8, x7, [x0]; ldeor x1, xzr, [x0]; swp x3, x4, [x0]"
    (tmp_path / "case.toml").write_text(f'arch = "aarch64"\nprogram = "{program}"\n[start]\nx0 = "mem+0"\n')
    (finding,) = replay(tmp_path / "case.toml", Settings(plant=fault.name)).findings.values()
    assert finding.cause.subject == "ldeor"
