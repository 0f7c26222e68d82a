"""New findings that a findings folder remembers, so that a lucky seed never looks like a fix.

Beside the case of each lies a `.json` file of the same name, which holds the options that named its tools.
"""

import json
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from qemu_runner.campaign.replay import Replay
from qemu_runner.campaign.results import Results
from qemu_runner.campaign.workers import Workers
from qemu_runner.findings.document import Table, read_document
from qemu_runner.settings import Settings
from qemu_runner.suites.case import arch_of

FORMAT = 1
SUFFIX = ".remembered.json"


@dataclass(frozen=True)
class Remembered:
    record: Path
    case: Table
    setup: object
    """The options that named its tools. A pass with other tools says nothing of the ones that failed."""


def setup_of(settings: Settings, arch: str) -> dict[str, str]:
    chosen = {
        "--qemu": dict(settings.emulators).get(arch),
        "--cc": settings.chosen_compiler(arch),
        "--kernel": settings.kernel,
        "--kernel-config": settings.kernel_config,
        "--rows": " ".join(map(str, settings.rows)),
    }
    return {option: str(value) for option, value in chosen.items() if value}


def record_text(settings: Settings, arch: str) -> str:
    return json.dumps({"format": FORMAT, "setup": setup_of(settings, arch)}, indent=1) + "\n"


def remembered_in(folder: Path) -> list[Remembered]:
    """Deleting a finding's case file forgets it."""
    found = []
    for record in sorted(folder.glob(f"*{SUFFIX}")):
        case, setup = record.with_name(record.name.removesuffix(SUFFIX) + ".toml"), None
        with suppress(OSError, ValueError, KeyError, TypeError):  # A damaged record still marks its case.
            setup = json.loads(record.read_bytes())["setup"]
        if case.exists():
            found.append(Remembered(record, read_document(case), setup))
    return found


def replay_remembered(remembered: Sequence[Remembered], results: Results, workers: Workers) -> None:
    replays = workers.run_all([Replay(each.case, results.settings) for each in remembered])
    for each, (findings, problem, _) in zip(remembered, replays, strict=True):
        path, same_tools = each.case.path, each.setup in (None, setup_of(results.settings, arch_of(each.case)))
        if findings:
            for finding in findings:
                results.note(finding)
        elif problem:
            message = f"the earlier finding {path} could not be replayed: {problem} To forget it, delete that file."
            (results.problems if same_tools else results.warnings).append(message)
        elif same_tools:
            each.record.unlink(missing_ok=True)
            results.warnings.append(f"The earlier finding {path} passes now, and is forgotten.")
        else:
            results.remarks.append(f"The earlier finding {path} passes here, but was found with other options.")
