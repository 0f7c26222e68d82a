"""Runs every example of the README and the docs, page by page, in an empty folder. Commands must exit with 0.

A run that selects no variants gets a few, and its time is cut to a second, so that all this takes little time.
They run with `-m examples`. Those that need a Linux tree also need --kernel, and those that fetch a QEMU need --qemu.
"""

import json
import os
import re
import shutil
import socket
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import pytest

from atomcheck.plugin.options import options_of
from cross.cache import cache_root
from qemu_runner.settings import ARCHES

TOP = Path(__file__).parent.parent
PAGES = [TOP / "README.md", *sorted((TOP / "docs").glob("*.md"))]
ATOMCHECK = f"""#!/bin/sh
few="-k lr.w.aqrl -k ldxrb -k ldrexb -k atomic_xchg_relaxed/ -k __atomic_fetch_add.4.relaxed/"
case "$*" in
test) exec grep -q '^./bootstrap test' '{TOP}/.ci/run' ;;  # This is that command, and CI runs it.
*" -k "*) ;;
run* | diff*) set -- "$@" $few ;;
power*) set -- "$@" --seeds 1 ;;
esac
case "$*" in run*" --time "*) set -- "$@" --time 1 ;; esac
exec '{sys.executable}' -m qemu_runner.cli "$@"
"""


class Example(NamedTuple):
    language: str
    text: str
    saved_as: str | None

    @property
    def needs(self):
        return "tree" if "~/linux" in self.text else "fetched" if "--qemu trixie" in self.text else "nothing"


def examples_of(page):
    """Blocks of `text` show output, and tests/test_guide.py applies the one `diff`."""
    for found in re.finditer(r"(?ms)(?:as `([\w.-]+)`:\s+)?^```(\w*)\n(.*?)^```", page.read_text()):
        if found[2] not in ("text", "diff"):
            yield Example(found[2], found[3], found[1])


def pytest_generate_tests(metafunc):
    if "examples" in metafunc.fixturenames:
        groups = {}
        for page in PAGES:
            for example in examples_of(page):
                if example.needs != "fetched" or options_of(metafunc.config).settings.emulators:
                    groups.setdefault(f"{page.stem}-needs-{example.needs}", []).append(example)
        marks = {name: [pytest.mark.kernel_tree] if name.endswith("tree") else [] for name in groups}
        metafunc.parametrize("examples", [pytest.param(groups[name], id=name, marks=marks[name]) for name in groups])


@pytest.fixture
def user(shell, settings):
    """Runs shell text as a user who has a checkout, and a QEMU, a compiler and two Linux trees at home."""
    home = shell.folder / "home"
    links = {f"qemu/build/qemu-{arch}": shutil.which(f"qemu-{arch}") for arch in ARCHES}
    links["gcc/bin/riscv64-linux-gnu-gcc"] = shutil.which("riscv64-linux-gnu-gcc")
    if settings.kernel:
        links |= {"linux": settings.kernel, "linux-before": settings.kernel}
    for name, target in links.items():
        (home / name).parent.mkdir(parents=True, exist_ok=True)
        (home / name).symlink_to(target)
    for name in ("tests", "benchmarks"):
        (shell.folder / name).symlink_to(TOP / name)
    shell.write("bootstrap", ATOMCHECK), shell.write("home/atomcheck", ATOMCHECK)
    path = os.pathsep.join([str(home), str(Path(sys.executable).parent), os.environ["PATH"]])
    env = os.environ | {"HOME": str(home), "PATH": path, "PYTHONPATH": str(TOP), "ATOMCHECK_CACHE": str(cache_root())}

    def run(text):
        with open(shell.folder / "output", "w") as output:
            script = f"trap 'kill $(jobs -p) 2>/dev/null || true' EXIT\n{text}"
            done = subprocess.run(["bash", "-ec", script], cwd=shell.folder, env=env, stdout=output, stderr=output)
        printed = (shell.folder / "output").read_text()
        # The other tests keep the cores busy, so that a race or a short hunt may come to no verdict.
        was_crowded_out = done.returncode == 125 and re.search("inconclusive|ended before it was reached", printed)
        assert done.returncode == 0 or was_crowded_out, f"{text}\n{printed[-4000:]}"

    return run


def free_port():
    with socket.socket() as listener:
        listener.bind(("127.0.0.1", 0))
        return str(listener.getsockname()[1])


@pytest.mark.examples
def test_example(examples, shell, user):
    for language, text, saved_as in examples:
        shell.write(saved_as or f"test_example.{language}", text)
        if saved_as:
            assert any(saved_as in each.text for each in examples), f"no command uses {saved_as}"
        elif language == "sh":
            user(text.replace("8786", free_port()))
        elif language == "toml":
            user("atomcheck replay test_example.toml")
        elif language == "python":
            shell.write("test_example.py", text)
            user("CI=true pytest test_example.py" if "def test_" in text else "python test_example.py")
        else:
            assert language == "json"
            user("atomcheck run --arch riscv64 --suite instructions -k sc.w --seed 1 --json report.json")
            shown, real = json.loads(text), json.loads((shell.folder / "report.json").read_text())
            assert shown.keys() <= real.keys()
            assert all(shown[key][0].keys() <= real[key][0].keys() for key in ("variants", "findings"))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text())
            assert anchor in [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings], anchor
