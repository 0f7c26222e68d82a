"""Running it again never looks like a fix."""

import shutil

import pytest

RARE = ("run", "--rows", "rows.py", "--arch", "riscv64", "--suite", "instructions", "-k", "amorare.d.aqrl", "--time", 0)
CASE = 'arch = "riscv64"\nprogram = "amorare.d.aqrl a1, a2, (a0)"\n[start]\na0 = "mem+0"\na2 = 4242\n'


@pytest.fixture
def rows(shell, verdicts):
    return shell.write("rows.py", (verdicts / "rare-fault.py").read_text()).read_text()


def test_a_run_remembers_its_finding_whatever_the_next_one_selects(shell, rows):
    shell.write("rows.py", rows.replace("== 4242", ">= 0"))
    assert shell(*RARE)[0] == 1
    status, output = shell(*RARE[:3], "--arch", "arm", "--suite", "instructions", "-k", "clrex", "--time", 0)
    assert (status, "amorare" in output) == (1, True)


def test_a_finding_fails_every_later_run_until_it_passes(shell, rows):
    shell.write("case.toml", CASE)
    status, report = shell.json("replay", "--rows", "rows.py", "case.toml", "--out", "atomcheck-findings")
    found = shell.folder / report["findings"][0]["case"]
    lucky = next(seed for seed in range(20) if shell(*RARE, "--seed", seed, "--out", f"elsewhere{seed}")[0] == 0)
    again = (*RARE, "--seed", lucky)
    assert [status, shell(*again)[0], shell(*again)[0]] == [1, 1, 1]

    shell.write("rows.py", rows.replace("amorare", "amoother").replace("== 4242", "== -1"))
    status, output = shell(*again, "-k", "amoother.d")
    assert (status, "could not be replayed" in output) == (125, True)

    mended = shell.write("mended.py", rows.replace("== 4242", "== -1"))
    assert shell("run", "--rows", mended, *again[3:])[0] == 0  # That says nothing of rows.py.
    shell.write("rows.py", rows)
    assert shell(*again)[0] == 1

    shutil.copy(mended, shell.folder / "rows.py")
    status, output = shell(*again)
    assert (status, "passes now" in output, found.exists()) == (0, True, True)
    assert "passes now" not in shell(*again)[1]
