"""The suites and a user's case files as pytest runs them, in a checkout and in another project."""

import shutil
from importlib.metadata import entry_points
from pathlib import Path
from xml.etree import ElementTree

import pytest

from atomcheck.plugin.case_files import is_case_file
from qemu_runner.findings.deviations import BUNDLED

TESTS = Path(__file__).parent
RISCV = (TESTS / "conformance", "-p", "no:cacheprovider", "--suite", "instructions", "--arch", "riscv64")
PLUGIN = ("-p", "atomcheck.plugin")
ARM = ("--pyargs", "atomcheck.conformance", "--suite", "instructions", "--arch", "arm")
CASE = 'arch = "arm"\nprogram = "ldaex r1, [r0]"\n[start]\nr0 = "mem+0"\n'


@pytest.fixture
def elsewhere(shell):
    """pytest in an empty folder, on a laptop."""
    return lambda *words, **env: shell(*words, module="pytest", env={"CI": "", "PYTEST_XDIST_WORKER": ""} | env)


def outcomes(shell):
    """How each item of junit.xml ended, and its message."""
    cases = ElementTree.parse(shell.folder / "junit.xml").iter("testcase")
    return {each.get("name"): "".join(f"{end.tag}: {end.get('message')}" for end in each) or "passed" for each in cases}


def test_items_are_selected_by_name_spread_over_workers_and_reported(shell):
    status, output = shell(*RISCV, "-k", "amoadd.w", "-n", 2, "--junitxml", "junit.xml", module="pytest")
    names = outcomes(shell)
    assert (status, "4 passed" in output, len(names)) == (0, True, 4)
    assert all("riscv64-instructions-amoadd.w" in name for name in names)


def test_a_known_deviation_fails_only_when_strict(shell):
    status, output = shell(*RISCV, "-k", "failed-sc-must-not-store", module="pytest")
    assert (status, "1 xfailed" in output) == (0, True)
    status, output = shell(*RISCV, "-k", "sc.w.aqrl", "--strict", "--out", shell.folder, module="pytest")
    assert status == 1 and "permitted" in output and list(shell.folder.glob("*.toml"))


def test_a_required_extension_is_an_item_whatever_is_selected(elsewhere):
    status, output = elsewhere(
        *PLUGIN, *ARM, "--qemu", "arm=qemu-arm -cpu cortex-a9", "-k", "nil", "--require", "Armv8"
    )
    assert (status, "Armv8 is required" in output) == (1, True)


@pytest.mark.parametrize(("ci", "status"), [("", 0), ("true", 1)])
def test_a_missing_qemu_skips_aloud_on_a_laptop_and_fails_in_ci(shell, ci, status):
    (shell.folder / "riscv64-linux-gnu-gcc").symlink_to(shutil.which("riscv64-linux-gnu-gcc"))
    actual, output = shell(*RISCV, "-q", "-k", "amoadd", module="pytest", env={"PATH": str(shell.folder), "CI": ci})
    assert (actual, "install qemu-user" in output, " passed" in output) == (status, True, False)


def test_an_emulator_that_cannot_start_fails_whatever_is_selected(shell, elsewhere):
    shell.write("qemu-arm", "#!/bin/sh\necho libglib is missing\nexit 127\n")
    shell.write("mine.toml", CASE)
    status, _ = elsewhere(*PLUGIN, *ARM, "mine.toml", "--qemu=.", "-k", "nil", "-m", "nil", "--junitxml", "junit.xml")
    ends = outcomes(shell).values()
    assert (status, len(ends)) == (1, 2)
    assert all(each.startswith("failure") and "libglib is missing" in each for each in ends)


def test_each_case_in_a_folder_is_a_test_and_passes_only_if_it_was_judged(shell, elsewhere):
    good = CASE.replace("ldaex", "ldrex")
    files = {
        "good": good,
        "wrong": f"{good}[expect]\nr1 = 5\n",
        "mistake": good.replace("r0 =", "r99 ="),
        "lacking": CASE,
        "outside-the-block": good.replace('"mem+0"', "0x10000"),
        "other-target": 'arch = "riscv64"\n',
        "pyproject": '[project]\nname = "mine"\n',
    }
    for name, text in files.items():
        shell.write(f"{name}.toml", text)
    shutil.copy(BUNDLED / "qemu.toml", shell.folder)
    old = ("--arch", "arm", "--qemu", "arm=qemu-arm -cpu cortex-a9")
    status, output = elsewhere(*PLUGIN, ".", *old, "--junitxml", "junit.xml")
    ends = outcomes(shell)
    assert status == 1 and "mistake.toml:4: " in ends["mistake"] and "does not run Armv8" in output
    assert {name: end.partition(":")[0] for name, end in ends.items()} == {
        "good": "passed",
        "wrong": "failure",
        "mistake": "failure",
        "lacking": "skipped",
        "outside-the-block": "failure",
    }


@pytest.mark.parametrize(
    ("text", "is_case"),
    [
        (CASE.replace("arch", "arhc"), True),
        (CASE.replace("program", "prog").replace("start", "strat"), True),
        (CASE.replace('"', "\u201c"), True),
        (CASE.replace(" =", ":").upper(), True),
        ('program = "nop"', True),
        ("ldrex r1, [r0]", True),
        ("# Nothing yet.", False),
        ("format = 1", False),
        ('arch = "aarch64"\nname = "my board"', False),
        ('[build]\narch = "arm"\nprogram = "main"\n[functions]', False),
    ],
)
def test_a_case_with_a_mistake_is_told_from_other_toml(tmp_path, text, is_case):
    (tmp_path / "file.toml").write_text(text, encoding="utf-16")
    assert is_case_file(tmp_path / "file.toml") == is_case


def test_every_saved_case_is_told_from_the_files_of_deviations():
    assert all(map(is_case_file, [*TESTS.glob("regressions/*/*.toml"), *BUNDLED.glob("cases/*.toml")]))
    others = [*BUNDLED.glob("*.toml"), TESTS.parent / "pyproject.toml"]
    assert not any(is_case_file(path, is_named) for path in others for is_named in (False, True))


@pytest.mark.parametrize("asking", ["addopts", "conftest"])
def test_a_project_keeps_its_own_options_fixtures_and_profile(shell, elsewhere, asking):
    ini, conftest = "[pytest]\npython_files = check_*.py\npython_functions = check_*\n", OWN_CONFTEST
    if asking == "addopts":
        ini += "addopts = -p atomcheck.plugin\n"
    else:
        conftest += 'pytest_plugins = ["atomcheck.plugin"]\n'
    for name, text in {"pytest.ini": ini, "conftest.py": conftest, "check_mine.py": OWN_TEST}.items():
        shell.write(name, text)
    status, output = elsewhere(".", *ARM, "--seed", "x", "--atomcheck-seed", 7, "-k", "check_mine or clrex")
    assert (status, "atomcheck: seed 7" in output, "3 passed" in output) == (0, True, True), output


OWN_CONFTEST = """
import hypothesis
hypothesis.settings.register_profile("mine", max_examples=3)
hypothesis.settings.load_profile("mine")
def pytest_addoption(parser):
    parser.addoption("--seed")
"""
OWN_TEST = """
import hypothesis, pytest
def check_mine(request):
    assert (request.config.option.seed, hypothesis.settings().max_examples) == ("x", 3)
    with pytest.raises(pytest.FixtureLookupError):
        request.getfixturevalue("settings")
"""


def test_a_path_in_an_option_does_not_move_the_rootdir(shell, elsewhere, tmp_path_factory):
    build = tmp_path_factory.mktemp("build")
    (build / "qemu-arm").symlink_to(shutil.which("qemu-arm"))
    (build / "conftest.py").write_text("raise SystemExit('not for us')")
    shell.write("pytest.ini", "[pytest]\n")
    shell.write("mine.toml", CASE)
    status, output = elsewhere(*PLUGIN, "--qemu", build)
    assert (status, f"rootdir: {shell.folder}\n" in output, "1 passed" in output) == (0, True, True), output
    assert not (build / ".pytest_cache").exists()


@pytest.mark.parametrize("name", ["model.py", "cross/__init__.py"])
def test_a_module_that_hides_one_of_ours_is_named(shell, name):
    (shell.folder / name).parent.mkdir(exist_ok=True)
    shell.write(name, "")
    process = shell.start(*PLUGIN, *ARM, "--collect-only", module="pytest")
    last_line = process.communicate()[0].splitlines()[-1]
    assert process.returncode and "hide" in last_line and str(shell.folder / name.partition("/")[0]) in last_line


def test_nothing_loads_unless_it_is_asked_for(elsewhere, tmp_path_factory):
    installed = tmp_path_factory.mktemp("site-packages")  # Here the package has no conftest.py above it.
    (installed / "atomcheck").symlink_to(TESTS.parent / "atomcheck")
    assert not [each for each in entry_points(group="pytest11") if "atomcheck" in each.value]
    status, output = elsewhere(*ARM[:2], "--collect-only", PYTHONPATH=f"{installed}:{TESTS.parent}")
    assert (status, "Add `-p atomcheck.plugin`" in output) == (2, True)
