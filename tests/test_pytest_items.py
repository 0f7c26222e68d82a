"""The suites as pytest runs them."""

import shutil
from pathlib import Path
from xml.etree import ElementTree

import pytest

CONFORMANCE = Path(__file__).with_name("conformance")
RISCV = (CONFORMANCE, "-p", "no:cacheprovider", "--suite", "instructions", "--arch", "riscv64")


def test_items_are_selected_by_name_spread_over_workers_and_reported(shell):
    status, output = shell(*RISCV, "-k", "amoadd.w", "-n", 2, "--junitxml", "junit.xml", module="pytest")
    names = [case.get("name") for case in ElementTree.parse(shell.folder / "junit.xml").iter("testcase")]
    assert (status, "4 passed" in output, len(names)) == (0, True, 4)
    assert all("riscv64-instructions-amoadd.w" in name for name in names)


def test_a_known_deviation_fails_only_when_strict(shell):
    status, output = shell(*RISCV, "-k", "failed-sc-must-not-store", module="pytest")
    assert (status, "1 xfailed" in output) == (0, True)
    status, output = shell(*RISCV, "-k", "sc.w.aqrl", "--strict", "--out", shell.folder, module="pytest")
    assert status == 1 and "permitted" in output and list(shell.folder.glob("*.toml"))


def test_a_required_extension_is_an_item(shell):
    words = (*RISCV[:-1], "arm", "--qemu", "arm=qemu-arm -cpu cortex-a9", "-k", "demands", "--require", "Armv8")
    status, output = shell(*words, module="pytest")
    assert (status, "Armv8 is required" in output) == (1, True)


@pytest.mark.parametrize(("ci", "status"), [("", 0), ("true", 1)])
def test_a_missing_qemu_skips_on_a_laptop_and_fails_in_ci(shell, ci, status):
    (shell.folder / "riscv64-linux-gnu-gcc").symlink_to(shutil.which("riscv64-linux-gnu-gcc"))
    actual, output = shell(*RISCV, "-rs", module="pytest", env={"PATH": str(shell.folder), "CI": ci})
    assert (actual, "install qemu-user" in output, " passed" in output) == (status, True, False)
