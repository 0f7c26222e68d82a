"""The cores at hand, and what an emulator does with them, which tells one that hangs from one that waits."""

import os
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

STATE, GROUP, USER_TIME, SYSTEM_TIME = 0, 2, 11, 12
"""Fields of /proc/PID/stat, counted from the end of the command's name."""


class Activity(NamedTuple):
    seconds: float
    """Processor time so far."""
    asleep: bool


def usable_cores() -> int:
    return len(os.sched_getaffinity(0))


def activity_of(group: int) -> Activity:
    """Of a whole process group, since the emulator may be the child of a script."""
    members = []
    for path in Path("/proc").glob("[0-9]*/stat"):
        with suppress(OSError, IndexError):
            fields = path.read_bytes().rpartition(b")")[2].split()
            if int(fields[GROUP]) == group:
                members.append(fields)
    ticks = sum(int(fields[USER_TIME]) + int(fields[SYSTEM_TIME]) for fields in members)
    asleep = bool(members) and all(fields[STATE] == b"S" for fields in members)
    return Activity(ticks / os.sysconf("SC_CLK_TCK"), asleep)
