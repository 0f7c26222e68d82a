"""`import atomcheck`, as docs/library.md describes it."""

import os
import pickle
import re
import shutil
import signal
import threading
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import hypothesis
import pytest
from hypothesis import Phase, example, given
from hypothesis.database import InMemoryExampleDatabase

import atomcheck
from atomcheck import BadInput, CannotTest, Case, Outcome, Violation, check, load, outcomes, permits, strategies
from model.isa import ISAS
from qemu_runner.settings import ARCHES

TOP = Path(__file__).parent.parent
ADD = Case("riscv64", "amoadd.w a2, a1, (a0)", start={"a0": "mem+0", "a1": -2, "mem": b"\x01"})
FAILED_SC = load(TOP / "tests/regressions/instructions/riscv64-failed-sc-must-not-store.toml")
MEM = 4096
every_arch = pytest.mark.parametrize("arch", ARCHES)


def with_bytes(case, data):
    return case.memory[:MEM] + data + case.memory[MEM + len(data) :]


def test_the_promised_names():
    promised = {"BadInput", "CannotTest", "Case", "Outcome", "Violation", "check", "load", "outcomes", "permits"}
    assert promised <= set(atomcheck.__all__) and issubclass(Violation, AssertionError)
    assert all(getattr(atomcheck, name).__doc__ for name in atomcheck.__all__)


def test_a_built_case():
    assert ADD.code == bytes.fromhex("2f26b500")
    assert ADD.memory[ADD.registers["a0"] - ADD.address] == 1 and ADD.address % 4096 == 0
    assert (ADD.registers["a1"], len(ADD.registers), ADD.pages) == (2**64 - 2, 32, {})
    ADD.registers["a1"] = 0
    assert ADD.registers["a1"]


@pytest.mark.parametrize(
    ("arguments", "start", "message"),
    [
        (("riscv64", "nop\namoadd.w a2"), {}, "Case:2: .*Write: amoadd.w"),
        (("mips", "nop"), {}, "Use one of: riscv64"),
        (("riscv64", "nop"), {"q9": 1}, "no riscv64 register"),
        (("riscv32", "nop"), {"a0": 1 << 32}, "32 bits"),
    ],
)
def test_a_wrong_case_names_its_mistake(arguments, start, message):
    with pytest.raises(BadInput, match=message):
        Case(*arguments, start=start)


def test_a_case_of_another_suite_is_refused(tmp_path):
    (tmp_path / "case.toml").write_text('arch = "arm"\nsuite = "kernel"\n')
    with pytest.raises(BadInput, match="atomcheck replay"):
        load(tmp_path / "case.toml")


def test_the_models_answers():
    right = Outcome(registers={"x12": 1}, memory=bytearray(with_bytes(ADD, b"\xff" * 4)))
    assert outcomes(ADD) == [replace(right, registers=ADD.registers | {"a2": 1})] and permits(ADD, right)
    wrong = [{"registers": {}}, {"memory": ADD.memory}, {"signal": "SIGBUS"}, {"registers": {"a2": 1, "t0": 1}}]
    assert not any(permits(ADD, replace(right, **change)) for change in wrong)
    for change in ({"memory": b"\xff"}, {"registers": {"x99": 0}}, {"registers": {"a2": 1 << 64}}):
        with pytest.raises(BadInput):
            permits(ADD, replace(right, **change))


def test_a_freedom_permits_each_of_its_options():
    case = Case("riscv64", "lr.w a1, (a0); sc.w a2, a3, (a0)", start={"a0": "mem+0", "a3": 7})
    assert [each.registers["a2"] for each in outcomes(case)] == [0, 1]
    assert permits(case, Outcome({"a2": 99}, case.memory))
    assert not permits(case, Outcome({"a2": 1}, with_bytes(case, b"\7")))


def test_a_trap_is_an_outcome():
    case = Case("aarch64", "ldadd w1, w2, [x0]", start={"x0": "mem+0"}, pages={"mem": "read-only"})
    assert case.pages == {case.registers["x0"]: "read-only"}
    assert permits(case, Outcome({}, case.memory, signal.SIGSEGV)) and not permits(case, Outcome({}, case.memory))


def test_what_the_model_cannot_tell_is_no_answer():
    case = Case("riscv64", "amoadd.w a2, a1, (a0)", start={"a0": 0x7000_0000})
    with pytest.raises(CannotTest, match="not judged"):
        permits(case, Outcome({}, case.memory))


@every_arch
def test_a_drawn_case_survives_its_repr_its_file_and_pickle(arch, tmp_path):
    @hypothesis.settings(max_examples=25)
    @given(strategies.cases(arch, traps=True))
    def test(case):
        case.save(tmp_path / "case.toml")
        for copy in (eval(repr(case)), load(tmp_path / "case.toml"), pickle.loads(pickle.dumps(case))):
            assert (copy, copy.registers, copy.memory, copy.pages) == (case, case.registers, case.memory, case.pages)
            assert (copy.code, copy.thumb) == (case.code, case.thumb)

    test()


@every_arch
def test_without_traps_no_access_traps(arch):
    @hypothesis.settings(max_examples=25)
    @given(strategies.cases(arch))
    def test(case):
        with suppress(CannotTest):  # Arm's mismatched pairs may have too many outcomes to list.
            found = outcomes(case)
            assert permits(case, found[-1]) and not {"SIGBUS", "SIGSEGV"} & {each.signal for each in found}

    test()


@given(strategies.cases("riscv64", only=["AMOMIN", "amocas"], extensions=["zaamo", "Zacas"]))
def test_only_what_was_selected_is_drawn(case):
    atomics = re.findall(r"\b(?:amo|lr|sc)\w*\.\w", case.program)
    assert atomics and all(re.fullmatch(r"(amominu?|amocas)\.[wdq]", each) for each in atomics)


@pytest.mark.parametrize("arguments", [{"only": "nothing"}, {"extensions": "LSE"}, {"only": "cas", "extensions": "I"}])
def test_a_selection_of_nothing_is_refused(arguments):
    with pytest.raises(BadInput):
        strategies.cases("riscv64", **arguments)


@every_arch
@pytest.mark.filterwarnings("ignore:Some drawn cases were not checked")
def test_qemu_conforms_on_drawn_cases(tools, arch):
    @hypothesis.settings(max_examples=40)
    @given(strategies.cases(arch, traps=True))
    def test(case):
        check(case)

    test()


def test_given_finds_the_failed_sc_and_shrinks_it(tools):
    tried = []

    @hypothesis.settings(max_examples=100, phases=[Phase.generate, Phase.shrink])
    @given(strategies.cases("riscv64", only="sc.w"))
    def test(case):
        tried.append(case)
        check(case, strict=True)

    with pytest.raises(Violation, match=r"sc\.w reported failure but stored"):
        test()
    assert len(tried[-1].program.splitlines()) <= 3


def test_the_example_database_brings_a_failing_case_back_first():
    tried, phases = [], [Phase.reuse, Phase.generate, Phase.shrink]

    @hypothesis.settings(derandomize=False, database=InMemoryExampleDatabase(), phases=phases)
    @given(strategies.cases("riscv64", only="amoor.d"))
    def test(case):
        tried.append(case)
        assert not any(case.memory)

    with pytest.raises(AssertionError):
        test()
    smallest = tried[-1]
    tried.clear()
    with pytest.raises(AssertionError):
        test()
    assert tried[0] == smallest


def test_a_known_deviation_raises_only_if_strict(tools):
    check(FAILED_SC)
    with pytest.raises(Violation, match="qemu-riscv-failed-sc-stores"):
        check(FAILED_SC, strict=True)


def test_an_expectation_is_checked_and_saved(tools, tmp_path):
    Case("riscv64", "li a0, 1", expect={"a0": 2}).save(tmp_path / "case.toml")
    with pytest.raises(Violation, match="expects"):
        check(load(tmp_path / "case.toml"))


def test_what_cannot_run_never_passes(tools):
    old = "qemu-aarch64 -cpu cortex-a53"

    @given(strategies.cases("aarch64", only=["ldadd.x", "ldxr"]))
    def some_can_run(case):
        check(case, old)

    @given(strategies.cases("aarch64", only="ldadd.x"))
    def none_can_run(case):
        check(case, old)

    with pytest.warns(UserWarning, match="not checked.*LSE"):
        some_can_run()
    typed = example(Case("aarch64", "ldadd x1, x2, [x0]", start={"x0": "mem+0"}))
    for test in (none_can_run, typed(some_can_run), lambda: check(ADD, "no-such-qemu -v")):
        with pytest.raises(CannotTest):
            test()


def test_a_slow_emulator_starts_once_and_misses_no_deadline(shell):
    starts = shell.folder / "starts"
    folder = shell.folder / shell.wrapper("slow", "riscv64", f"echo >>{starts}; sleep 0.3")

    @hypothesis.settings(deadline=200, max_examples=10, suppress_health_check=list(hypothesis.HealthCheck))
    @given(strategies.cases("riscv64", only="amoadd.w"))
    def test(case):
        check(case, folder)

    test()
    before = starts.read_text()
    check(ADD, folder), check(ADD, folder / "qemu-riscv64")
    assert starts.read_text() == before


def test_an_emulator_that_a_finished_thread_started_raises_no_false_alarm(tools):
    case = Case("riscv32", "amoadd.w a2, a1, (a0)", start={"a0": "mem+0"})
    thread = threading.Thread(target=check, args=(case, "qemu-riscv32 -seed 1"))
    thread.start(), thread.join()
    check(case, "qemu-riscv32 -seed 1")


def test_the_example_finds_unicorns_faults_with_no_other_tool(shell):
    shutil.copy(TOP / "docs/examples/test_unicorn.py", shell.folder)
    shell.write("conftest.py", QUICK_PROFILE)
    status, output = shell("-q", "--tb=short", "--hypothesis-seed=1", module="pytest", env={"PATH": os.devnull})
    programs = re.findall(r"case=atomcheck.Case\('\w+', '([^']*)'", output)
    assert status == 1 and "2 failed" in output, output
    assert re.fullmatch(r"(ld|st)s(min|max)\w* [^;]*(;[^;]*)?", programs[0])
    assert re.fullmatch(r"lr\.d[^;]*;([^;]*;)? sc\.w[^;]*", programs[-1])


QUICK_PROFILE = """
from hypothesis import HealthCheck, Phase, settings
settings.register_profile("quick", phases=[Phase.generate, Phase.shrink], suppress_health_check=[HealthCheck.too_slow])
settings.load_profile("quick")
"""


@pytest.mark.parametrize("path", ["model.py", "cross/__init__.py"])
def test_a_users_package_that_hides_ours_is_named(shell, path):
    (shell.folder / path).parent.mkdir(exist_ok=True)
    shell.write(path, "")
    shell.write("script.py", "try:\n    import atomcheck\nexcept ImportError as error:\n    print(error)\n")
    _, output = shell(module="script")
    assert f"{shell.folder}/{path.partition('/')[0]} hides it" in output


@every_arch
def test_each_extension_can_be_drawn_by_itself(arch):
    for extension in {each.feature.name for each in ISAS[arch].under_test}:

        @hypothesis.settings(max_examples=8)
        @given(strategies.cases(arch, extensions=extension.split("+")))
        def test(case):
            assert case.code

        test()
