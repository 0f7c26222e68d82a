"""The verdict, the screen and the mail, from results that are made up here."""

import json
from collections import Counter
from dataclasses import replace

import pytest

from qemu_runner.campaign.results import Results
from qemu_runner.campaign.rounds import Campaign
from qemu_runner.findings.deviations import load_deviations
from qemu_runner.findings.finding import STEM, Cause, Finding, Symptom
from qemu_runner.findings.reproduction import Reproduction
from qemu_runner.reports.demands import Demands
from qemu_runner.reports.files import json_text
from qemu_runner.reports.html import html_text
from qemu_runner.reports.mail import mail_text
from qemu_runner.reports.report import make_report
from qemu_runner.reports.text import terminal_text
from qemu_runner.settings import ARCHES, SUITES, Settings
from qemu_runner.suites.base import Listed, Tally

FINDING = Finding(Cause("arm", "instructions", "ldrex", "ldrex", "went wrong"), ("ldrex",), "A rule.", "", "")


def racing(inconclusive, total=8):
    results = Results(Settings())
    names = [f"race{number}" for number in range(total)]
    results.part("arm", "concurrency").variants = [Listed(name, name, race=True) for name in names]
    tally = Tally(checked=Counter(names[inconclusive:]), inconclusive=dict.fromkeys(names, "one core. Run it on two."))
    results.add("arm", "concurrency", tally)
    return Campaign([results], shards=1)


@pytest.mark.parametrize(
    ("inconclusive", "strict", "asked", "status"),
    [(7, False, False, 0), (2, True, True, 0), (3, False, True, 125), (3, True, False, 125), (8, False, False, 125)],
)
def test_races_that_were_asked_for_must_mostly_be_judged(inconclusive, strict, asked, status):
    report = make_report(racing(inconclusive), strict, Demands(races=asked))
    words = f"{inconclusive} of 8 races inconclusive"
    assert (report.exit_status, json.loads(json_text(report))["inconclusive"]) == (status, inconclusive)
    assert words in list(terminal_text(report, None, verbose=False))[-1]
    assert words in html_text(report).partition("<h1>")[2].partition("</h1>")[0]


def test_every_deviation_at_once_fits_on_one_screen_and_is_counted_once(tmp_path):
    results = racing(3).results[0]
    for arch in ARCHES:
        for suite in SUITES:
            lacking = Listed("new", "new", skipped="QEMU 7.2 does not run Zacas. Try a newer one.")
            results.part(arch, suite).variants += [Listed("old", "old"), lacking]
            results.add(arch, suite, Tally(checked=Counter(old=1)))
    for each in load_deviations():
        tools = {each.tool: ".".join(map(str, each.since)) or "1"}
        for arch in each.arch:
            subject = each.subject[0].replace("*", "").replace("[bhwd]", "b").replace("[12]", "1")
            results.note(
                replace(FINDING, cause=Cause(arch, each.suite[0], subject, "", each.summary[0], each.when, tools))
            )
    report = make_report(Campaign([results], shards=1))
    report.entries = [each for each in report.entries if each.deviation]
    names = {each.deviation.id for each in report.entries}
    lines = "\n".join(terminal_text(report, tmp_path.relative_to(tmp_path.parent), verbose=False)).split("\n")
    assert len(report.entries) > len(names) > 25 and f"apart from {len(names)} known deviations" in lines[-1]
    assert sum(max(1, -(-len(line) // 80)) for line in lines) <= 30
    assert all(name in "\n".join(terminal_text(report, None, verbose=True)) for name in names)


@pytest.mark.parametrize(
    ("commands", "symptom", "caveat"),
    [
        (("true", f"sh {STEM}.sh"), Symptom.EXITS_1, ""),
        (("true", "true"), Symptom.EXITS_1, "did not show the fault"),
        (("false", f"sh {STEM}.sh"), Symptom.EXITS_1, "does not build"),
        (("sh -c 'kill -ABRT $$'",), Symptom.EXITS_1, "did not show the fault"),
        (("sh -c 'kill -ABRT $$'",), Symptom.CRASHES, ""),
        (("sleep 60",), Symptom.HANGS, ""),
        (("echo Observation T Never 0 3",), Symptom.PERMITTED, "did not show the fault"),
        (("echo Observation T Sometimes 1 3",), Symptom.PERMITTED, ""),
        (("no-such-herd7 T",), Symptom.DOES_NOT_BUILD, "no-such-herd7 is not installed"),
        ((), Symptom.EXITS_1, "no stand-alone program"),
    ],
)
def test_a_reproducer_is_run_and_the_mail_says_what_came_of_it(commands, symptom, caveat):
    finding = replace(FINDING, reproducers={".sh": "exit 1"}, commands=commands, symptom=symptom)
    results = Results(Settings())
    results.note(Reproduction(finding, Settings()).run())
    (entry,) = make_report(Campaign([results])).entries
    assert bool(entry.finding.caveat) == bool(caveat)
    assert (caveat or "which shows the fault") in " ".join(mail_text(entry).split())


@pytest.mark.parametrize(("is_known", "status", "runs"), [(True, 1, 2), (True, 0, 3), (False, 1, 3)])
def test_only_a_known_reproducer_that_showed_its_fault_is_not_run_again(is_known, status, runs, tmp_path, monkeypatch):
    """The third time it is for another version of the tool."""
    monkeypatch.setenv("ATOMCHECK_CACHE", str(tmp_path / "cache"))
    log = tmp_path / "log"
    finding = replace(FINDING, reproducers={".sh": f"echo >>'{log}'; exit {status}"}, commands=(f"sh {STEM}.sh",))
    for version in ("1", "1", "2"):
        seen = replace(finding, cause=replace(finding.cause, tools={"emulator": version}))
        assert bool(Reproduction(seen, Settings(), is_known).run().caveat) == (status == 0)
    assert len(log.read_text()) == runs


def test_the_mail_names_the_tool_and_its_revision_and_nothing_of_ours(shell):
    line = "qemu-riscv64 version 10.1.50 (v10.1.0-7-g1234abcd)"
    folder = shell.wrapper("my build", "riscv64", f'test "$1" != --version || {{ echo "{line}"; exit; }}')
    words = ("--suite", "instructions", "-k", "sc.w.aqrl", "--seed", 1, "--qemu", folder)
    _, report = shell.json("run", *words)
    (finding,) = (each for each in report["findings"] if each["summary"] == "reported failure but stored")
    mail = (shell.folder / finding["case"]).with_suffix(".txt").read_text()
    assert mail.startswith("Subject: QEMU riscv64: sc.w") and line in mail and "repro.S" in mail
    assert finding["reproduced"] and "which shows the fault" in mail
    assert not any(name in mail for name in ("atomcheck", finding["deviation"], "my build", str(shell.folder), STEM))
