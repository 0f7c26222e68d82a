"""Runs a command that may print anything and may never end."""

import os
import signal
import subprocess
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

LONGEST_OUTPUT = 1 << 16


def run_limited(command: str | Sequence[str], seconds: float, **options: Any) -> tuple[int | None, str]:
    """Returns the exit status, or None if the time ran out, and the start of the output.

    The options are those of `subprocess.Popen`. Whatever the command started is ended with it.
    """
    with tempfile.TemporaryFile() as output:
        child = subprocess.Popen(
            command, stdin=subprocess.DEVNULL, stdout=output, stderr=output, start_new_session=True, **options
        )
        try:
            status = child.wait(seconds)
        except subprocess.TimeoutExpired:
            status = None
        finally:
            with suppress(ProcessLookupError):
                os.killpg(child.pid, signal.SIGKILL)
            child.wait()
        output.seek(0)
        return status, output.read(LONGEST_OUTPUT).decode(errors="replace")
