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
from qemu_runner.emulator.activity import activity_of
from qemu_runner.emulator.command import Emulator, confine

Child: TypeAlias = "pexpect.spawn[Any]"
READY = b"<ready>"
START_TIMEOUT = 10.0
STALL_TIMEOUT = 5.0
"""Seconds without a byte of answer after which the emulator counts as hung."""
FIRST_HANG = 1.5
"""Seconds of processor time without a byte of answer that show the same."""
POLL = 0.05
KEPT_OUTPUT = 8192
QUOTED_LINES, QUOTED_WIDTH = 2, 160
FAST_FOLDER = "/dev/shm" if os.access("/dev/shm", os.W_OK) else None


_have_hung: set[tuple[str, ...]] = set()
"""The commands of emulators that get less patience from now on."""


class EmulatorDied(Exception):
    """The emulator ended or hung during a request. The next request starts a new one."""

    def __init__(self, message: str, answer: bytes, hung: bool, status: int | None = None) -> None:
        super().__init__(message, answer, hung, status)
        self.message, self.answer, self.hung = message, answer, hung
        self.status = status
        """The exit status, unless it hung or died of a signal."""

    def __str__(self) -> str:
        return self.message


class CannotStart(CannotTest):
    """The emulator did not get as far as the guest's first request. Its cause may be an EmulatorDied."""


class Guest:
    def __init__(self, emulator: Emulator, elf: Path) -> None:
        self.emulator, self.elf = emulator, elf
        self._child: Child | None = None
        self._resources = ExitStack()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def ask(self, request: bytes, timeout: float | None = None, needs: float = 0.3) -> bytes:
        """Have the guest serve one request, and return all that it replied.

        The emulator is given `timeout` seconds for each byte. Without one, it is judged by its processor time, of
        which the guest `needs` at most this much for a byte.
        """
        child = self._child or self._start()
        os.ftruncate(self._answers, 0)
        os.pwrite(self._requests, request, 0)
        os.ftruncate(self._requests, len(request))
        try:
            self._wake(child, b"\n", timeout or STALL_TIMEOUT, None if timeout else needs)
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
                self._wake(child, b"".join(os.fsencode(file.name) + b"\n" for file in files), START_TIMEOUT)
            except (EmulatorDied, pexpect.ExceptionPexpect, OSError) as error:
                self.close()
                raise CannotStart(
                    f"{self.emulator} cannot start a static {self.emulator.arch} program: {error}. "
                    "Check that it is a user-mode emulator for that target."
                ) from error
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

    def _wake(self, child: Child, message: bytes, timeout: float, needs: float | None = None) -> None:
        """Wake the guest and wait until it is ready again, for as long as its answer grows."""
        with suppress(OSError):
            child.send(message)
        command = self.emulator.command
        allowance = needs and (needs if command in _have_hung else max(needs, FIRST_HANG))
        heard, answered, silence = b"", 0, _Silence(child, timeout, allowance)
        while True:
            try:
                heard += child.read_nonblocking(4096, POLL)
                if len(heard) > 2 * KEPT_OUTPUT:
                    heard = heard[:KEPT_OUTPUT] + heard[-KEPT_OUTPUT:]
            except pexpect.EOF:
                words = _with_last_words(_ending(child), heard)
                raise EmulatorDied(words, self._answer(), False, child.exitstatus) from None
            except pexpect.TIMEOUT:
                pass
            if READY in heard:
                return
            if answered != (answered := os.fstat(self._answers).st_size):
                silence = _Silence(child, timeout, allowance)
            elif silence.is_too_long():
                _have_hung.add(command)
                raise EmulatorDied(_with_last_words("it gave no answer", heard), self._answer(), hung=True)

    def _answer(self) -> bytes:
        return os.pread(self._answers, os.fstat(self._answers).st_size, 0)


class _Silence:
    """The time since an emulator last answered. It may spin, or sleep, for the allowance."""

    def __init__(self, child: Child, timeout: float, allowance: float | None) -> None:
        self.group, self.timeout, self.allowance = child.pid or 0, timeout, allowance
        self.began = self.last_awake = time.monotonic()
        self.spent: list[float] = []
        """Its processor time at each look."""

    def is_too_long(self) -> bool:
        now = time.monotonic()
        if now - self.began > self.timeout:
            return True
        if self.allowance is None or now - self.began < POLL:
            return False
        activity = activity_of(self.group)
        if not activity.asleep or [activity.seconds] != self.spent[-1:]:
            self.last_awake = now
        self.spent.append(activity.seconds)
        return max(activity.seconds - self.spent[0], now - self.last_awake) > self.allowance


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


def _with_last_words(ending: str, heard: bytes) -> str:
    lines = (re.sub(r"[^!-~]+", " ", line).strip("* ") for line in heard.decode("latin-1").splitlines())
    words = " / ".join([line[:QUOTED_WIDTH] for line in lines if line][:QUOTED_LINES])
    return f'{ending} after saying "{words}"' if words else ending
