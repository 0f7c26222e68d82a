"""`atomcheck run`, `list` and `doctor`, as a user meets them."""

import os
import shutil
import signal
import sys
import time
from pathlib import Path
from xml.etree import ElementTree

import pexpect
import pytest

SC = ("--suite", "instructions", "--arch", "riscv64", "-k", "sc.w")
LDREX = ("--suite", "instructions", "--arch", "arm", "-k", "ldrexb")


def test_a_known_deviation_is_listed_and_fails_only_when_strict(shell):
    status, report = shell.json("run", *SC, "--seed", 1, "--junit", "junit.xml")
    assert (status, report["format"], report["seed"]) == (0, 1, 1)
    assert report["operations"] > report["programs"] > 0
    assert {each["status"] for each in report["variants"]} == {"known"}
    assert not ElementTree.parse(shell.folder / "junit.xml").findall(".//failure")
    (case,) = (each["case"] for each in report["findings"] if each["summary"] == "reported failure but stored")
    mail = (shell.folder / case).with_suffix(".txt").read_text()
    assert all(part in mail for part in ("Versions:", "Rule:", "permitted", "observed", "_start:"))

    assert shell("replay", case)[0] == 0
    assert shell("replay", "--strict", case, "--junit", "junit.xml")[0] == 1
    assert ElementTree.parse(shell.folder / "junit.xml").findall(".//failure")


def test_the_seed_alone_decides_the_programs(shell):
    def essence(*words):
        _, report = shell.json("run", *SC, *words)
        return report["programs"], report["operations"], [each["detail"] for each in report["findings"]]

    assert essence("--seed", 5, "-j", 1) == essence("--seed", 5, "-j", 3) != essence("--seed", 6)


def test_even_the_shortest_run_reaches_every_variant_that_can_run(shell):
    status, report = shell.json("run", "--suite", "instructions", "--arch", "aarch64", "--time", 0, "--seed", 1)
    assert status == 0 and len(report["variants"]) > 300
    assert all("does not run" in each["reason"] for each in report["variants"] if each["status"] == "skipped")


@pytest.mark.parametrize(
    ("words", "status", "message"),
    [
        (("-k", "no-such-variant"), 125, "nothing was checked"),
        (("--qemu", "arm=/no/such/qemu"), 125, "was not found"),
        (("--qemu", "arm=false"), 125, "cannot start"),
        (("--cc", "arm=false"), 125, "neither GCC nor Clang"),
        (("--qemu", "no/such/folder"), 2, "no such folder"),
        (("--qemu", "mips=qemu-mips"), 2, "not a target"),
        (("--deviations", "absent.toml"), 2, "absent.toml"),
        (("--json", "."), 2, "cannot be written"),
        (("-j", 0), 2, "not a number"),
    ],
)
def test_what_cannot_be_tested_never_exits_0(shell, words, status, message):
    actual, output = shell("run", "--suite", "instructions", "--arch", "arm", *words)
    assert (actual, message in output) == (status, True), output


def test_any_command_works_as_the_emulator_and_gets_no_excuses(shell):
    shell.write("my emulator", '#!/bin/sh\ntest -f "$1" && exec qemu-riscv64 "$1"\n')
    status, report = shell.json("run", *SC, "--seed", 1, "--qemu", "riscv64='./my emulator'")
    assert status == 1 and not any(each["known"] for each in report["findings"])


def test_a_fetched_suite_is_not_hidden_by_another_folder_of_its_name(shell):
    fetched = shell.folder / "cache/qemu/trixie"
    for folder in (fetched, shell.folder / "trixie"):
        folder.mkdir(parents=True)
    (fetched / "qemu-arm").symlink_to(shutil.which("qemu-arm"))
    status, output = shell("doctor", "--qemu", "trixie", env={"ATOMCHECK_CACHE": str(shell.folder / "cache")})
    assert (status, str(fetched) in output) == (0, True)


def test_a_cpu_in_the_command_is_respected(shell):
    status, output = shell("list", "-v", *LDREX[:4], "--qemu", "arm=qemu-arm -cpu cortex-a9")
    rows = {line.split()[2]: line.split()[3] for line in output.splitlines()}
    assert (status, rows["ldrex"], rows["ldaex"]) == (0, "runs", "skipped:")


def test_list_shows_families_unless_asked_for_more(shell):
    status, output = shell("list", *LDREX[:4])
    assert status == 0 and ["instructions", "ldrex", "8/8"] in map(str.split, output.splitlines())
    assert "ldrexb" not in output


def test_several_emulators_are_compared_on_the_same_programs(shell):
    compared = ["arm=qemu-arm -cpu max", "arm=qemu-arm -cpu cortex-a9"]
    words = ("run", "--suite", "instructions", "-k", "exb", "--seed", 1, "--qemu", compared[0])
    _, both = shell.json(*words, "--qemu", compared[1])
    assert both["contenders"] == compared
    assert not both["lacks"][compared[0]] and "does not run Armv8" in both["lacks"][compared[1]][0]
    statuses = {each["name"]: each["status"] for each in both["variants"]}
    assert (statuses["ldrexb"], statuses["ldaexb"]) == ("passed", "skipped")
    _, alone = shell.json(
        "run", "--suite", "instructions", "--arch", "arm", "-k", "rexb", "--seed", 1, "--qemu", compared[1]
    )
    assert both["programs"] == 2 * alone["programs"]


def test_doctor_names_what_is_missing(shell):
    status, output = shell("doctor", "--arch", "aarch64")
    assert status == 0 and "LSE" in output
    status, output = shell("doctor", "--arch", "aarch64", env={"PATH": str(shell.folder)})
    assert status == 125 and "qemu-user" in output and "gcc-aarch64-linux-gnu" in output


def test_a_terminal_shows_progress(shell):
    words = ["-m", "qemu_runner.cli", "run", *LDREX, "--time", "2"]
    child = pexpect.spawn(sys.executable, words, cwd=shell.folder, env=os.environ | {"TERM": "xterm"}, timeout=300)
    child.expect(r"programs, [\d,]+ operations, 0 findings")
    child.expect("Conforms")
    child.close()


def working_in(folder):
    """The processes whose working directory it is."""
    found = []
    for link in Path("/proc").glob("[0-9]*/cwd"):
        try:
            found += [link.parent.name] * (link.readlink() == folder)
        except OSError:
            continue
    return found


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
def test_stopping_leaves_no_process_and_keeps_the_findings(shell, stop):
    (shell.folder / "tmp").mkdir()
    process = shell.start(
        "hunt", *SC, "--out", "kept", env={"TMPDIR": str(shell.folder / "tmp")}, start_new_session=True
    )
    while not list(shell.folder.glob("kept/*.toml")):
        assert process.poll() is None
        time.sleep(0.1)
    os.killpg(process.pid, stop)
    status, output = shell.finish(process)
    for _ in range(100):
        time.sleep(0.1 * bool(working_in(shell.folder)))
    assert not working_in(shell.folder) and not list(shell.folder.rglob("*core*"))
    if stop == signal.SIGINT:
        assert (status, "known" in output, list((shell.folder / "tmp").iterdir())) == (130, True, [])
