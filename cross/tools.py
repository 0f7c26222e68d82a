"""Running a tool that is trusted to end, such as a compiler."""

import os
from collections.abc import Sequence
from pathlib import Path
from subprocess import CompletedProcess, run

from cross.errors import CannotTest


def capture(command: Sequence[str | Path], folder: Path | None = None, text: str = "") -> CompletedProcess[str]:
    """The tool reads `text`, and prints its messages in English."""
    env = os.environ | {"LC_ALL": "C"}
    try:
        return run(command, cwd=folder, input=text, env=env, capture_output=True, encoding="utf-8", errors="replace")
    except OSError as error:
        raise CannotTest(f"cannot run {command[0]}: {error.strerror}.") from None
