"""`atomcheck setup`, against a mirror and an apt-get that the tests make."""

import os
import shutil
import subprocess
from pathlib import Path

import pytest

from cross.errors import ToolMissing


def test_an_unsigned_mirror_is_refused(shell):
    if not shutil.which("apt-get"):
        raise ToolMissing("this test needs Debian's apt-get.")
    (shell.folder / "mirror/dists/trixie").mkdir(parents=True)
    shell.write("mirror/dists/trixie/Release", "Suite: trixie\nComponents: main\n")
    cache = shell.folder / "cache"
    status, output = shell(
        "setup", "--qemu", "trixie", "--mirror", f"file:{shell.folder}/mirror", env={"ATOMCHECK_CACHE": str(cache)}
    )
    assert status == 125 and ("not signed" in output or "signing keys" in output)
    assert not list(cache.glob("qemu/*"))


@pytest.mark.parametrize("name", ["../trixie", "trixie main\ndeb x"])
def test_a_suite_name_stays_a_name(shell, name):
    assert shell("setup", "--qemu", name)[0] == 2


def test_it_installs_only_what_is_missing_and_says_so(shell):
    for name in ("riscv64-linux-gnu-gcc", "aarch64-linux-gnu-gcc", "arm-linux-gnueabihf-gcc", "env"):
        (shell.folder / name).symlink_to(shutil.which(name))
    alone = {"PATH": str(shell.folder)}
    status, output = shell("setup", env=alone)
    assert (status, output.strip().endswith("qemu-user.")) == (125, True)
    if os.path.exists("/etc/debian_version"):
        shell.write("apt-get", '#!/bin/sh\necho "apt-get got: $*"\n')
        shell.write("sudo", '#!/bin/sh\nexec "$@"\n')
        status, output = shell("setup", env=alone)
        assert (
            status == 0
            and "apt-get: qemu-user\n" in output
            and "got: install -y --no-install-recommends qemu-user\n" in output
        )
    assert shell("setup") == (0, "")


def test_bootstrap_keeps_pytest_from_taking_a_tree_for_the_tests(tmp_path):
    for name in ("bootstrap", "pyproject.toml"):
        shutil.copy(Path(__file__).parents[2] / name, tmp_path)
    (tmp_path / ".venv/bin").mkdir(parents=True)
    for name in ("python", "atomcheck"):
        (tmp_path / ".venv/bin" / name).write_text('#!/bin/sh\nprintf "<%s>" "$@"\n')
        (tmp_path / ".venv/bin" / name).chmod(0o755)
    words = ["test", "--kernel", "/my linux", "-k", "a or b", "--qemu=sid", "--rows"]
    output = subprocess.check_output([tmp_path / "bootstrap", *words], text=True)
    assert output.endswith("<auto><--kernel=/my linux><-k><a or b><--qemu=sid><--rows>")
