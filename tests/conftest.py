"""Fixtures and Hypothesis profiles for the project's own tests."""

import json
import os
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import hypothesis
import pytest

from atomcheck.plugin.options import options_of
from qemu_runner.emulator.command import find_emulator
from qemu_runner.settings import ARCHES, Settings

TOP = Path(__file__).parent.parent

# Each atomcheck that a test starts would import the plugins of the test extras, which takes a tenth of a second.
os.environ["HYPOTHESIS_NO_PLUGINS"] = "1"

# With CI set, a profile without a parent would inherit `derandomize`, and a nightly job would repeat itself.
_parent = hypothesis.settings.get_profile("default")
hypothesis.settings.register_profile(
    "quick",
    _parent,
    max_examples=60,
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=[hypothesis.HealthCheck.too_slow],
)
hypothesis.settings.register_profile("thorough", _parent, max_examples=5000, derandomize=False, deadline=None)
hypothesis.settings.load_profile("quick")


@pytest.fixture(scope="session")
def settings(pytestconfig):
    """What the command line selected."""
    return options_of(pytestconfig).settings


@pytest.fixture(scope="session")
def tools():
    """The system's emulators and compilers. Without them a test skips, or in CI fails."""
    for arch in ARCHES:
        find_emulator(Settings(), arch)
        Settings().toolchain(arch)


@pytest.fixture(scope="session")
def verdicts():
    """The folder of inputs that must each get one particular verdict."""
    return TOP / "tests/verdicts"


@dataclass
class Shell:
    """atomcheck as a user runs it, in an empty folder."""

    folder: Path

    def start(self, *words, module="qemu_runner.cli", env=None, **options):
        return subprocess.Popen(
            [sys.executable, "-m", module, *map(str, words)],
            cwd=self.folder,
            env=os.environ | {"PYTHONPATH": str(TOP)} | (env or {}),
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            **options,
        )

    def finish(self, process):
        """The exit status and the output."""
        try:
            output, _ = process.communicate(timeout=600)
        finally:
            process.kill()
        assert "Traceback" not in output, output
        return process.returncode, output

    def __call__(self, *words, **options):
        return self.finish(self.start(*words, **options))

    def json(self, *words):
        """The exit status and the JSON report."""
        status, output = self(*words, "--json", "report.json")
        assert (self.folder / "report.json").exists(), output
        return status, json.loads((self.folder / "report.json").read_text())

    def wrapper(self, name, arch, lines):
        """A folder for --qemu, whose QEMU first runs these lines of shell."""
        (self.folder / name).mkdir(exist_ok=True)
        self.write(f"{name}/qemu-{arch}", f'#!/bin/sh\n{lines}\nexec qemu-{arch} "$@"\n')
        return name

    def write(self, name, content):
        path = self.folder / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        path.chmod(0o755)
        return path


@pytest.fixture
def shell(tools, tmp_path):
    return Shell(tmp_path)
