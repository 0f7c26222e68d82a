"""A known deviation excuses its own fault and nothing else."""

import re
from dataclasses import replace
from pathlib import Path

import pytest

from cross.errors import BadInput
from qemu_runner.findings.deviations import load_deviations, recognise
from qemu_runner.findings.finding import Cause
from qemu_runner.reports.faults import faults_page
from qemu_runner.settings import Settings
from qemu_runner.suites.vocabulary import dead_keys

OWN = """
[[deviation]]
id = "ours"
tool = "qemu"
since = "8.1"
fixed = "9.0"
seen = "8.2"
arch = "arm"
suite = "instructions"
subject = "ldrex*"
summary = "did not trap"
when = "misaligned"
reason = "It is so."
"""
CAUSE = Cause("arm", "instructions", "ldrexh", "ldrex", "did not trap", ("misaligned", "size 2"), {"qemu": "8.2.1"})


def load(tmp_path, text):
    (tmp_path / "own.toml").write_text(text)
    return load_deviations((tmp_path / "own.toml",))


def test_it_matches_its_cause_and_says_where_it_is_unconfirmed(tmp_path):
    deviation = recognise(CAUSE, load(tmp_path, OWN))
    assert (deviation.id, deviation.caveat(CAUSE)) == ("ours", "")
    assert "Not yet confirmed" in deviation.caveat(replace(CAUSE, tools={"qemu": "8.1.0"}))


@pytest.mark.parametrize(
    "change",
    [
        {"arch": "aarch64"},
        {"suite": "kernel"},
        {"subject": "strex"},
        {"summary": "never ended"},
        {"circumstances": ("size 2",)},
        {"tools": {"qemu": "8.0.9"}},
        {"tools": {"qemu": "9.0.0"}},
        {"tools": {"emulator": "spike"}},
    ],
    ids=str,
)
def test_it_matches_nothing_else(tmp_path, change):
    assert recognise(replace(CAUSE, **change), load(tmp_path, OWN)) is None


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("is so", "is \ufffd", ":21: `reason`"),
        ('"arm"', '"x86"', ":16: `arch`"),
        ("when", "wehn", ":20: unknown key"),
        ('"9.0"', '"soon"', ":14: `fixed`"),
    ],
)
def test_a_wrong_file_gets_its_line(tmp_path, old, new, message):
    first = OWN.replace('since = "8.1"\nfixed = "9.0"\nseen = "8.2"\n', "").replace('when = "misaligned"\n', "")
    with pytest.raises(BadInput, match=message):
        load(tmp_path, first + OWN.lstrip().replace(old, new))


@pytest.mark.parametrize(
    ("version", "excused"),
    [("10.0.9", True), ("10.0.10", False), ("10.1.0", True), ("10.2.2", True), ("10.2.3", False), ("11.0.0", False)],
)
def test_a_fix_holds_on_its_branch_and_the_newest_on_all_later_ones(tmp_path, version, excused):
    deviations = load(tmp_path, OWN.replace('"9.0"', '["10.2.3", "10.0.10"]'))
    assert bool(recognise(replace(CAUSE, tools={"qemu": version}), deviations)) == excused


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("did not trap", "did not trpa", ":11: ours: .*Did you mean 'did not trap'"),
        ("ldrex*", "amoadd*", ":10: ours: 'amoadd\\*' is no `subject`"),
        ('"misaligned"', '"unaligned"', ":12: ours: .*`when`"),
        ("when", "observed", ":12: ours: .*`observed`"),
        ('"qemu"', '"gcc"', ":4: ours: .*`tool`"),
        ('"9.0"', '"8.1"', ":6: ours: `fixed` is not after"),
        ('"arm"', "[]", ":8: ours: `arch` is empty"),
    ],
)
def test_an_entry_that_can_match_nothing_gets_its_line(tmp_path, old, new, message):
    (found,) = dead_keys(load(tmp_path, OWN.replace(old, new))[-1], Settings())
    assert re.search(f"own.toml{message}", found), found


def test_the_run_goes_on_after_that_message(shell):
    shell.write("own.toml", OWN.replace("did not trap", "did not trpa"))
    status, output = shell("run", "--deviations", "own.toml", "--arch", "arm", "--suite", "instructions", "-k", "clrex")
    assert (status, "own.toml:11: " in output) == (0, True)


def test_no_bundled_deviation_is_taken_for_one_that_can_match_nothing(tmp_path):
    assert [message for each in load(tmp_path, OWN) for message in dead_keys(each, Settings())] == []


def test_every_bundled_deviation_has_a_case():
    assert [each.id for each in load_deviations() if not each.case] == []


def test_the_page_of_faults_is_what_the_files_say():
    docs = Path(__file__).parents[2] / "docs"
    page = (docs / "faults.md").read_text(encoding="utf-8")
    assert page == faults_page(), "Run: python -m qemu_runner.reports.faults > docs/faults.md"
    faults, _, differences = page.partition("## Documented differences")
    for each in load_deviations():
        (link,) = re.findall(rf"\[{each.id}\]\((.*?)\)", differences if each.documented else faults)
        assert (docs / link).samefile(each.case[0].path)
