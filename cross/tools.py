"""Running a tool that is trusted to end, such as a compiler."""

import os
import subprocess
from collections.abc import Mapping, Sequence
from pathlib import Path

from cross.errors import CannotTest


def capture(
    command: Sequence[str | Path], folder: Path | None = None, text: str = "", environment: Mapping[str, str] = os.environ
) -> subprocess.CompletedProcess[str]:
    """The tool reads `text`, and prints its messages in English."""
    english = {**environment, "LC_ALL": "C"}
    try:
        return subprocess.run(
            command, cwd=folder, input=text, env=english, capture_output=True, encoding="utf-8", errors="replace"
        )
    except OSError as error:
        raise CannotTest(f"cannot run {command[0]}: {error.strerror}.") from None
