"""Follows docs/adding-a-variant.md."""

import re
from pathlib import Path

GUIDE = (Path(__file__).parent.parent / "docs/adding-a-variant.md").read_text()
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
