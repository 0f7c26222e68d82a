"""An emulator is any command that takes the path of an ELF file."""

import ctypes
import os
import re
import resource
import shlex
import shutil
import signal
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from itertools import pairwise

from cross.errors import CannotTest, ToolMissing
from qemu_runner.process import run_limited
from qemu_runner.settings import Settings

VERSION_TIMEOUT = 5
PR_SET_PDEATHSIG = 1
_prctl = getattr(ctypes.CDLL(None), "prctl", lambda *_: 0)


@dataclass(frozen=True)
class Emulator:
    arch: str
    command: tuple[str, ...]
    version: str | None
    """QEMU's version, or None for a command that does not call itself QEMU."""
    cpu: str | None = None
    version_line: str = ""
    """The first line of `--version`, which names the git revision or the package."""

    def __str__(self) -> str:
        name = f"QEMU {self.version}" if self.version else shlex.join(self.command)
        return f"{name}, -cpu {self.cpu}" if self.cpu else name

    def on(self, cpu: str | None) -> "Emulator":
        return replace(self, cpu=cpu)

    @property
    def named_cpu(self) -> str:
        """The CPU that a QEMU command names itself, or nothing."""
        named = [value for flag, value in pairwise(self.command) if flag in ("-cpu", "--cpu")]
        return named[-1] if named and self.version else ""

    def says(self, *options: str) -> str:
        """The start of what it prints for these options. That may be anything, and may never end."""
        try:
            return run_limited([*self.command, *options], VERSION_TIMEOUT, preexec_fn=_confine_output)[1]
        except OSError as error:
            raise CannotTest(f"cannot run {self.command[0]}: {error.strerror}. Check --qemu.") from None

    @property
    def tools(self) -> dict[str, str]:
        """Versions by tool name, as a Finding holds them."""
        return {"qemu": self.version} if self.version else {"emulator": shlex.join(self.command)}

    @property
    def environment(self) -> dict[str, str]:
        # The variable, unlike -cpu, also reaches a QEMU that is wrapped in a script.
        return {**os.environ, "QEMU_CPU": self.cpu} if self.cpu else dict(os.environ)

    def shell_line(self, elf: str) -> str:
        """The command for a reproducer."""
        if os.path.basename(self.command[0]).startswith("qemu-") and not _is_script(self.command[0]):
            return shlex.join([*self.command, *(["-cpu", self.cpu] if self.cpu else []), elf])
        return (f"QEMU_CPU={shlex.quote(self.cpu)} " if self.cpu else "") + shlex.join([*self.command, elf])


def _is_script(program: str) -> bool:
    with suppress(OSError), open(shutil.which(program) or program, "rb") as file:
        return file.read(2) == b"#!"
    return False


def confine() -> None:
    """Run in a new child: it leaves no core file and does not outlive its parent."""
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    _prctl(PR_SET_PDEATHSIG, signal.SIGKILL)


def find_emulator(settings: Settings, arch: str) -> Emulator:
    return _identify(arch, dict(settings.emulators).get(arch))


@cache
def _identify(arch: str, chosen: str | None) -> Emulator:
    if chosen:
        words, remedy = shlex.split(chosen), "Check what was given to --qemu."
    else:
        words = [next(filter(shutil.which, (f"qemu-{arch}", f"qemu-{arch}-static")), f"qemu-{arch}")]
        remedy = "Run `atomcheck setup`, or install qemu-user."
    if not shutil.which(words[0]):
        error = CannotTest if chosen else ToolMissing
        raise error(f"no emulator for {arch}: {words[0]} was not found or cannot be run. {remedy}")
    emulator = Emulator(arch, tuple(words), None)
    if found := re.search(r"qemu-\S+ version (\d+(?:\.\d+)+).*", emulator.says("--version")):
        return replace(emulator, version=found[1], version_line=found[0].strip())
    return emulator


def _confine_output() -> None:
    confine()
    resource.setrlimit(resource.RLIMIT_FSIZE, (1 << 20, 1 << 20))
