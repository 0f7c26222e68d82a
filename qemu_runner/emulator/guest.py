"""A resident guest under an emulator, supervised through pexpect."""

import os
import re
import signal
import tempfile
import time
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, Self, TypeAlias

import pexpect

from cross.errors import CannotTest
from qemu_runner.emulator.command import Emulator, confine

Child: TypeAlias = "pexpect.spawn[Any]"
READY = b"<ready>"
START_TIMEOUT = 10.0
STALL_TIMEOUT = 5.0
"""Seconds without a byte of answer after which the emulator counts as hung."""
KEPT_OUTPUT = 8192
QUOTED_LINES, QUOTED_WIDTH = 2, 160
FAST_FOLDER = "/dev/shm" if os.access("/dev/shm", os.W_OK) else None


class EmulatorDied(Exception):
    """The emulator ended or hung during a request. The next request starts a new one."""

    def __init__(self, message: str, answer: bytes, hung: bool) -> None:
        super().__init__(message, answer, hung)
        self.message, self.answer, self.hung = message, answer, hung

    def __str__(self) -> str:
        return self.message


class Guest:
    def __init__(self, emulator: Emulator, elf: Path) -> None:
        self.emulator, self.elf = emulator, elf
        self._child: Child | None = None
        self._resources = ExitStack()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def ask(self, request: bytes, timeout: float = STALL_TIMEOUT) -> bytes:
        """Have the guest serve one request, and return all that it replied."""
        child = self._child or self._start()
        os.ftruncate(self._answers, 0)
        os.pwrite(self._requests, request, 0)
        os.ftruncate(self._requests, len(request))
        try:
            self._ring(child, b"\n", timeout)
        except EmulatorDied:
            self.close()
            raise
        return self._answer()

    def close(self) -> None:
        self._child = None
        self._resources.close()

    def _start(self) -> Child:
        with ExitStack() as names:
            # Once the guest has opened them the files need no name, so none is ever left behind.
            files = [names.enter_context(tempfile.NamedTemporaryFile(dir=FAST_FOLDER)) for _ in range(2)]
            self._requests, self._answers = (os.dup(file.fileno()) for file in files)
            self._resources.callback(os.close, self._requests)
            self._resources.callback(os.close, self._answers)
            try:
                child = self._spawn()
                self._ring(child, b"".join(os.fsencode(file.name) + b"\n" for file in files), START_TIMEOUT)
            except (EmulatorDied, pexpect.ExceptionPexpect, OSError) as error:
                self.close()
                raise CannotTest(
                    f"{self.emulator} cannot start a static {self.emulator.arch} program: {error}. "
                    "Check that it is a user-mode emulator for that target."
                ) from None
        self._child = child
        return child

    def _spawn(self) -> Child:
        program, *arguments = self.emulator.command
        child = pexpect.spawn(
            program,
            [*arguments, str(self.elf)],
            env=self.emulator.environment,
            echo=False,
            preexec_fn=confine,
            use_poll=True,
        )
        child.delaybeforesend = child.delayafterread = None
        child.ptyproc.delayafterclose = 0  # type: ignore[attr-defined]
        self._resources.callback(_kill, child)
        return child

    def _ring(self, child: Child, bell: bytes, timeout: float) -> None:
        """Wake the guest and wait until it is ready again, for as long as its answer grows."""
        with suppress(OSError):
            child.send(bell)
        heard, answered, deadline = b"", 0, time.monotonic() + timeout
        while READY not in heard:
            try:
                heard += child.read_nonblocking(4096, max(0, deadline - time.monotonic()))
                if len(heard) > 2 * KEPT_OUTPUT:
                    heard = heard[:KEPT_OUTPUT] + heard[-KEPT_OUTPUT:]
            except pexpect.EOF:
                raise EmulatorDied(_obituary(_ending(child), heard), self._answer(), hung=False) from None
            except pexpect.TIMEOUT:
                pass
            if READY not in heard and time.monotonic() >= deadline:
                if answered == (answered := os.fstat(self._answers).st_size):
                    ending = f"it gave no answer for {timeout:g} s"
                    raise EmulatorDied(_obituary(ending, heard), self._answer(), hung=True)
                deadline = time.monotonic() + timeout

    def _answer(self) -> bytes:
        return os.pread(self._answers, os.fstat(self._answers).st_size, 0)


def _kill(child: Child) -> None:
    # The child leads its own process group, which holds whatever a wrapper script started.
    if child.closed or child.pid is None:
        return
    with suppress(ProcessLookupError, PermissionError):
        os.killpg(child.pid, signal.SIGKILL)
    with suppress(pexpect.ExceptionPexpect):
        child.wait()
    child.close()


def _ending(child: Child) -> str:
    _kill(child)
    if child.signalstatus:
        return f"it died of signal {child.signalstatus} ({signal.strsignal(child.signalstatus)})"
    return f"it exited with status {child.exitstatus}"


def _obituary(ending: str, heard: bytes) -> str:
    lines = (re.sub(r"[^!-~]+", " ", line).strip("* ") for line in heard.decode("latin-1").splitlines())
    words = " / ".join([line[:QUOTED_WIDTH] for line in lines if line][:QUOTED_LINES])
    return f'{ending} after saying "{words}"' if words else ending
