"""Runs a finding's reproducer by the very commands that are offered, and notes the tools' full versions."""

import os
import re
import shlex
import shutil
import subprocess
import tempfile
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from cross.cache import cached
from cross.errors import CannotTest
from cross.toolchain import find_toolchain
from model.concurrency.trials import RaceFault
from qemu_runner.emulator.command import confine, find_emulator
from qemu_runner.findings.finding import STEM, Finding, Symptom
from qemu_runner.process import run_limited
from qemu_runner.settings import Settings

NAME = "repro"
SECONDS, SECONDS_OF_A_HANG = 30, 1.5
RACE_TRIES = 3
SCRIPTED = (RaceFault.SURVIVED_STORE, RaceFault.SURVIVED_PAIR, RaceFault.SURVIVED_INTERRUPT)


@dataclass(frozen=True)
class Reproduction:
    finding: Finding
    settings: Settings
    is_known: bool = False
    """Whether it is a known deviation, which comes back in every run."""

    @property
    def alone(self) -> bool:
        """Whether it needs idle cores."""
        cause = self.finding.cause
        is_forced = cause.summary in SCRIPTED or "against interrupts" in cause.circumstances
        return self._is_race and not is_forced

    @property
    def _is_race(self) -> bool:
        return self.finding.cause.suite in ("concurrency", "ordering") and self.finding.symptom is Symptom.EXITS_1

    def run(self) -> Finding:
        versions = self._versions()
        caveat = self._kept_caveat(versions) if self.is_known else self._caveat()
        return replace(self.finding, versions=versions, caveat=caveat)

    def _kept_caveat(self, versions: tuple[str, ...]) -> str:
        """Once these files and commands have shown the fault with these tools, they are not run again."""
        finding = self.finding
        key = (dict(finding.reproducers), finding.commands, dict(finding.variables), finding.symptom, versions)
        kept = cached("reproduced", key, lambda path: path.write_text(self._caveat()), lambda p: bool(p.read_text()))
        return kept.read_text()

    def _caveat(self) -> str:
        finding = self.finding
        if not finding.commands:
            return "There is no stand-alone program that shows this."
        *preparations, last = (command.replace(STEM, NAME) for command in finding.commands)
        with tempfile.TemporaryDirectory(prefix="atomcheck-") as folder:
            for suffix, text in finding.reproducers.items():
                Path(folder, NAME + suffix).write_text(text.replace(STEM, NAME), encoding="utf-8", errors="replace")
            for command in preparations:
                if self._shell(command, folder, SECONDS)[0] != 0:
                    return "The reproducer does not build here, so it was not seen to show the fault."
            program = next(word for word in shlex.split(last) if not re.match(r"\w+=", word))
            if os.sep not in program and not shutil.which(program):
                return f"The last command was not run, since {program} is not installed here."
            seconds = SECONDS_OF_A_HANG if finding.symptom is Symptom.HANGS else SECONDS
            for _ in range(RACE_TRIES if self._is_race else 1):
                status, output = self._shell(last, folder, seconds)
                if _is_symptom(finding.symptom, status, output):
                    return ""
        ending = "it did not end" if status is None else f"it ended with status {status}"
        return f"The reproducer did not show the fault when it was run: {ending}."

    def _shell(self, command: str, folder: str, seconds: float) -> tuple[int | None, str]:
        variables = {**os.environ, **self.finding.variables}
        return run_limited(command, seconds, shell=True, cwd=folder, env=variables, preexec_fn=confine)

    def _versions(self) -> tuple[str, ...]:
        lines = []
        for tool, version in self.finding.cause.tools.items():
            line = ""
            with suppress(CannotTest):
                line = self._version_line(tool)
            lines.append(line if version in line else f"{tool} {version}")
        return tuple(lines)

    def _version_line(self, tool: str) -> str:
        settings, cause = self.settings, self.finding.cause
        if tool == "qemu":
            return find_emulator(settings, cause.arch).version_line
        if tool in ("gcc", "clang"):
            toolchain = find_toolchain(cause.arch, settings.chosen_compiler(cause.arch) or tool)
            return toolchain.run(["--version"]).partition("\n")[0]
        if tool == "linux" and settings.kernel:
            return f"Linux {cause.tools[tool]}{_git_revision(settings.kernel)}"
        return ""


def _is_symptom(symptom: Symptom, status: int | None, output: str) -> bool:
    return {
        Symptom.EXITS_1: status == 1,
        Symptom.CRASHES: status not in (None, 0, 1),
        Symptom.HANGS: status is None,
        Symptom.DOES_NOT_BUILD: status not in (None, 0),
        Symptom.PERMITTED: bool(re.search(r"^Observation \S+ (Sometimes|Always)", output, re.MULTILINE)),
    }[symptom]


def _git_revision(tree: Path) -> str:
    def git(*words: str) -> str:
        command = ["git", "--no-optional-locks", "-C", str(tree), *words]
        return subprocess.run(command, capture_output=True, text=True, errors="replace").stdout.strip()

    with suppress(OSError):
        if (tree / ".git").exists() and (revision := git("rev-parse", "--short=12", "--verify", "HEAD")):
            changed = git("status", "--porcelain", "--untracked-files=no")
            return f" (git {revision}{', with local changes' if changed else ''})"
    return ""
