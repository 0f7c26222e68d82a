"""Running it again never looks like a fix."""

import shutil

import pytest

RARE = ("run", "--rows", "rows.py", "--arch", "riscv64", "--suite", "instructions", "-k", "amorare.d.aqrl")
QUICK = (*RARE, "--time", 0)


@pytest.fixture
def found(shell, verdicts):
    """The path of a case that most seeds do not find."""
    shutil.copy(verdicts / "rare-fault.py", shell.folder / "rows.py")
    for seed in range(1, 40):
        status, report = shell.json(*RARE, "--seed", seed)
        if status:
            return shell.folder / report["findings"][0]["case"]
    raise AssertionError("no seed found the rare fault")


def test_a_finding_fails_every_later_run_until_it_passes(shell, found):
    assert shell(*QUICK, "--seed", 2, "--out", "elsewhere")[0] == 0
    assert [shell(*QUICK, "--seed", seed)[0] for seed in (2, 3)] == [1, 1]

    rows = (shell.folder / "rows.py").read_text()
    shell.write("rows.py", rows.replace("amorare", "amoother"))
    status, output = shell(*QUICK, "-k", "amoother.d", "--seed", 2)
    assert (status, "could not be replayed" in output) == (125, True)

    mended = shell.write("mended.py", rows.replace("== 4242", "== -1"))
    assert shell("run", "--rows", mended, *QUICK[3:], "--seed", 2)[0] == 0  # That says nothing of rows.py.
    shell.write("rows.py", rows)
    assert shell(*QUICK, "--seed", 2)[0] == 1

    shutil.copy(mended, shell.folder / "rows.py")
    status, output = shell(*QUICK, "--seed", 2)
    assert (status, "passes now" in output, found.exists()) == (0, True, True)
    assert "passes now" not in shell(*QUICK, "--seed", 2)[1]
