"""Follows docs/adding-a-variant.md."""

import re
import shutil
from pathlib import Path

TOP = Path(__file__).parent.parent
GUIDE = (TOP / "docs/adding-a-variant.md").read_text()
ROWS = re.search(r"```python\n(.*?)```", GUIDE, re.DOTALL)[1]
LIST, RUN = (line.split()[1:] for line in re.search(r"```sh\n(.*?)```", GUIDE, re.DOTALL)[1].splitlines())


def test_a_new_row_is_listed_generated_run_and_reported(shell):
    shell.write("rows.py", ROWS)
    status, output = shell(*LIST)
    assert status == 0 and re.search(r"ldlarh +runs", output) and re.search(r"amonand.d.aq +skipped", output)
    status, report = shell.json(*RUN, "--seed", 1)
    statuses = {each["name"]: each["status"] for each in report["variants"]}
    # A byte, since a wider load meets a known deviation of QEMU 10.0 when it is misaligned.
    assert (status, statuses["ldlarb"], statuses["amonand.w"]) == (0, "passed", "skipped")


def test_a_row_that_the_emulator_contradicts_is_a_finding(shell):
    shell.write("rows.py", ROWS.replace(" opcode=0b0001011,", ""))  # Now it is encoded as amoadd.
    status, report = shell.json(*RUN, "--arch", "riscv64", "--seed", 1)
    (finding,) = report["findings"]
    assert (status, finding["subject"][:7], "Example Corp" in finding["rule"]) == (1, "amonand", True)
    assert shell("replay", finding["case"], "--rows", "rows.py")[0] == 1


def test_a_wrong_file_gets_its_line(shell):
    shell.write("rows.py", ROWS.replace("funct5", "funct"))
    status, output = shell(*RUN)
    assert (status, "rows.py:12: " in output) == (2, True)


def test_a_case_may_give_a_new_row_by_its_bits(shell):
    shell.write("rows.py", ROWS)
    case = 'arch = "aarch64"\nprogram = ".inst 0x08df7c01"\n[start]\nx0 = "mem+0"\nmem = "07 01"\n[expect]\nx1 = 7\n'
    assert shell("replay", shell.write("case.toml", case))[0] == 2
    assert shell("replay", "case.toml", "--rows", "rows.py")[0] == 0


def test_the_patch_adds_a_row_to_the_project(shell):
    for package in ("atomcheck", "cross", "model", "qemu_runner"):
        shutil.copytree(TOP / package, shell.folder / package)  # Python looks in the current folder first.
    patch = re.search(r"```diff\n(.*?)```", GUIDE, re.DOTALL)[1]
    table = shell.folder / re.search(r"^\+\+\+ b/(.*)", patch, re.MULTILINE)[1]
    for hunk in re.split(r"^@@.*\n", patch, flags=re.MULTILINE)[1:]:
        lines = hunk.splitlines(keepends=True)
        old, new = ("".join(line[1:] for line in lines if line[0] in marks) for marks in (" -", " +"))
        assert old in table.read_text()
        table.write_text(table.read_text().replace(old, new))
    command = re.search(r"`atomcheck (run [^`]*)`", GUIDE)[1].split()
    status, report = shell.json(*command, "--arch", "aarch64", "--seed", 1)
    assert (status, {each["name"]: each["status"] for each in report["variants"]}["ldlarb"]) == (0, "passed")
