"""A known deviation excuses only while its own case fails; documented behaviour is no fault."""

import pytest

from qemu_runner.campaign import confirmation
from qemu_runner.campaign.results import Results
from qemu_runner.campaign.workers import THIS_PROCESS
from qemu_runner.findings.deviations import load_deviations
from qemu_runner.findings.finding import Cause, Finding
from qemu_runner.settings import Settings
from qemu_runner.suites.base import Suspect, Tally
from qemu_runner.suites.instructions import replay as instructions

ROWS = """
from model.public import Amo, Feature
ROWS = {"riscv64": [Amo("amoodd", funct5=0, widths={"d": Feature("Xodd")}, combine=lambda a, b, _: a + b + b % 2)]}
"""
ENTRY = """
[[deviation]]
id = "odd"
tool = "qemu"
arch = "riscv64"
suite = "instructions"
subject = "amoodd.*"
summary = "left the wrong value in memory"
case = "own.toml"
reason = "It is odd."
"""
CASE = 'arch = "riscv64"\nprogram = "amoodd.d a1, a2, (a0)"\n[start]\na0 = "mem+0"\na2 = {}\n'
OPTIONS = ("--rows", "rows.py", "--deviations", "known.toml")
RUN = ("run", *OPTIONS, "--arch", "riscv64", "--suite", "instructions", "-k", "amoodd", "--time", 0, "--seed", 1)


@pytest.fixture(autouse=True)
def files(shell):
    for name, text in {"rows.py": ROWS, "known.toml": ENTRY, "own.toml": CASE.format(1)}.items():
        shell.write(name, text)


def test_an_entry_whose_own_case_passes_excuses_nothing(shell):
    shell.write("other.toml", CASE.format(3))
    assert shell(*RUN)[0] == shell("replay", *OPTIONS, "other.toml")[0] == 0
    shell.write("own.toml", CASE.format(2))
    status, report = shell.json(*RUN)
    assert (status, [each["id"] for each in report["no_longer_shown"]]) == (1, ["odd"])
    status, output = shell("replay", *OPTIONS, "other.toml")
    assert (status, "odd: no longer shows" in output) == (1, True)


def test_an_entry_that_nothing_showed_is_said_to_be_gone(shell):
    entry = ENTRY.replace("riscv64", "arm").replace("amoodd.*", "ldrex")
    shell.write("known.toml", entry)
    shell.write("own.toml", 'arch = "arm"\nprogram = "ldrex r1, [r0]"\n[start]\nr0 = "mem+0"\n')
    status, output = shell("run", "--deviations", "known.toml", "--arch", "arm", "--suite", "instructions", "--time", 0)
    assert (status, "odd: no longer shows" in output) == (0, True)


@pytest.mark.parametrize(("breaks_rule", "status"), [("true", 1), ("false", 0)])
def test_documented_behaviour_fails_strict_and_gets_a_mail_only_if_it_breaks_a_rule(shell, breaks_rule, status):
    shell.write("known.toml", f'{ENTRY}documented = "our manual"\nbreaks_rule = {breaks_rule}\n')
    actual, report = shell.json(*RUN, "--strict")
    (finding,) = report["findings"]
    assert (actual, finding["documented"]) == (status, "our manual")
    assert (shell.folder / finding["case"]).with_suffix(".txt").exists() == bool(status)
    assert "1 documented difference" in shell(*RUN)[1]


@pytest.mark.parametrize("search_goes_on", [False, True])
def test_one_lucky_pass_ends_no_entry_that_a_hunt_may_yet_need(shell, monkeypatch, search_goes_on):
    settings = Settings(deviations=(shell.folder / "known.toml",))
    entry, results, tools = load_deviations(settings.deviations)[-1], Results(settings), {"qemu": "9.0"}
    results.part("riscv64", "instructions").tools = tools
    cause = Cause("riscv64", "instructions", "amoodd.d", "amoodd", entry.summary[0], tools=tools)
    tallies = iter([Tally(programs=1), Tally(suspects=[Suspect(Finding(cause, (), "", "", ""))])])
    monkeypatch.setattr(confirmation, "load_deviations", lambda _: [entry])
    monkeypatch.setattr(instructions, "replay", lambda *_: next(tallies))
    confirmation.confirm_deviations(results, THIS_PROCESS, True, search_goes_on)
    assert list(results.confirmations.values()) == [search_goes_on]
