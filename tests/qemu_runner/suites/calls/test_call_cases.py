"""Case files of calls, and the findings made from them, as a user meets them."""

import os
import shutil
import subprocess

import pytest

from cross.bundled import HEADERS
from cross.errors import BadInput
from qemu_runner.campaign.run import replay, run
from qemu_runner.findings.finding import STEM
from qemu_runner.settings import Settings

HEAD = 'arch = "riscv64"\nsuite = "kernel"\n'
CALL = '[[call]]\nfunction = "xchg.s8"\noperands = [-128]\n'


@pytest.mark.parametrize(
    ("text", "line", "words"),
    [
        ("", 1, "[[call]]"),
        ('[[call]]\nfunction = "system(1)"', 4, "no function is called"),
        ('[[call]]\nfunction = "xchg.s8"', 3, "a list of 1"),
        ('[[call]]\nfunction = "xchg.s8"\noperands = [256]', 5, "does not fit"),
        ('[[call]]\nfunction = "xchg.s8"\noperands = ["1); evil("]', 5, "takes an integer"),
        ('[[call]]\nfunction = "set_bit"\noperands = [256]', 5, "from 0 to 255"),
        ('[[call]]\nfunction = "atomic_inc"\noffset = 17', 5, "must be one of"),
        ('[[call]]\nfunction = "bit_spin_unlock"\noperands = [0]', 4, "is undefined"),
        (CALL + "signed = true", 6, "only builtins"),
        (CALL + "oprands = 1", 6, "Did you mean `operands`"),
        ('level = "-O2 -fplugin=evil"\n' + CALL, 3, "`level` cannot be"),
        ('compiler = "/bin/sh"\n' + CALL, 3, "`compiler` cannot be"),
        pytest.param(CALL * 257, 3, "from 1 to 256", id="257 calls"),
        pytest.param(CALL * 15_000, 3, "not 15000", id="15,000 calls"),
        pytest.param(CALL.replace("-128", f'"0x{"f" * 500_000}"'), 5, "takes an integer", id="huge operand"),
        ('mem = "0g"\n' + CALL, 3, "hex digits"),
    ],
)
def test_wrong_case_is_refused_with_its_line(text, line, words, tmp_path):
    (case := tmp_path / "case.toml").write_text(HEAD + text)
    with pytest.raises(BadInput) as refusal:
        replay(case, Settings())
    assert f"case.toml:{line}: " in str(refusal.value)
    assert words in str(refusal.value)


def test_typed_case_conforms(shell):
    status, report = shell.json("replay", shell.write("case.toml", HEAD + CALL * 256))
    assert (status, report["operations"]) == (0, 256)


def test_case_from_a_tree_is_not_passed_on_the_bundled_headers(shell):
    status, output = shell("replay", shell.write("case.toml", HEAD + 'linux = "6.12"\n' + CALL))
    assert status == 125
    assert "--kernel TREE" in output


def test_reproducer_shows_the_fault_until_it_is_mended(tmp_path, tools):
    header = shutil.copytree(HEADERS, tmp_path / "include") / "counters.h"
    right = header.read_text()
    header.write_text(right.replace("and##suffix(~a, v)", "and##suffix(-a, v)"))
    settings = Settings(("riscv64",), ("kernel",), ("atomic_andnot/lrsc",), headers=header.parent)
    finding = run(settings).failures[0].finding
    (tmp_path / "fault.c").write_text(finding.reproducers[".c"])
    script = " && ".join(finding.commands).replace(STEM, "fault")

    def status():
        return subprocess.run(["sh", "-c", script], cwd=tmp_path, env=os.environ | finding.variables).returncode

    assert len(finding.reproducers[".c"].splitlines()) < 30
    assert status() == 1
    header.write_text(right)
    assert status() == 0


def test_missing_clang_is_listed_as_skipped(shell):
    folder = shell.folder / "bin"
    folder.mkdir()
    for tool in ("riscv64-linux-gnu-gcc", "qemu-riscv64"):
        (folder / tool).symlink_to(shutil.which(tool))
    words = ("list", "--arch", "riscv64", "--suite", "builtins", "-k", "/clang")
    status, output = shell(*words, env={"PATH": str(folder)})
    assert status == 0
    assert "skipped: no compiler for riscv64: clang was not found" in output
