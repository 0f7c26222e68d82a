"""The folder of a hunt. One file holds its whole state, and is only ever replaced whole.

The counts and the list of shards that they cover are saved together, so after any kind of stop a shard
is either counted and skipped, or neither.
"""

import fcntl
import json
import time
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any

from cross.errors import BadInput
from model.concurrency.trials import RaceFault
from qemu_runner.campaign.results import Results
from qemu_runner.campaign.rounds import Campaign
from qemu_runner.campaign.workers import Stopped
from qemu_runner.findings.finding import Cause, Finding, Graph, Symptom
from qemu_runner.reports.entries import entries_of
from qemu_runner.reports.files import save_finding, write_whole
from qemu_runner.settings import Settings
from qemu_runner.suites.base import Listed, Tally

FORMAT = 1
SAVE_EVERY = 2.0
"""Seconds. A new finding is saved at once."""


class CampaignFolder:
    def __init__(self, path: Path) -> None:
        self.path, self.file = path, path / "campaign.json"
        path.mkdir(parents=True, exist_ok=True)
        self._lock = (path / "lock").open("a")
        try:
            fcntl.lockf(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            raise BadInput(f"{path}: another hunt is using this folder. Stop it, or name another with --out.") from None
        self._saved_at = 0.0
        self._saved_findings: object = None

    def load(self) -> Campaign | None:
        if not self.file.exists():
            return None
        remedy = "Restore the file, or start afresh in another folder. The findings beside it are untouched."
        try:
            data = json.loads(self.file.read_bytes())
            if data["format"] != FORMAT:
                raise BadInput(f"{self.file}:1: this release reads format {FORMAT} only. Upgrade atomcheck.")
            seen = {part: Counter(counts) for part, counts in data["seen"].items()}
            results, done = [_read_results(each) for each in data["contenders"]], set(data["done"])
            return Campaign(results, int(data["round"]), done, seen, int(data["shards"]), float(data["seconds"]))
        except json.JSONDecodeError as error:
            raise BadInput(f"{self.file}:{error.lineno}: not valid JSON: {error.msg}. {remedy}") from None
        except (KeyError, TypeError, ValueError, AttributeError) as error:
            raise BadInput(f"{self.file}:1: not the state of a campaign ({error!r}). {remedy}") from None

    def save(self, campaign: Campaign, now: bool) -> None:
        """Saves if `now` is set, if a finding has changed, or if some time has passed."""
        findings = [
            [(key, key in results.shrunk, finding.caveat) for key, finding in results.findings.items()]
            for results in campaign.results
        ]
        has_news = findings != self._saved_findings
        if not (now or has_news or time.monotonic() - self._saved_at > SAVE_EVERY):
            return
        data: dict[str, Any] = {"format": FORMAT, **vars(campaign), "done": sorted(campaign.done)}
        data["contenders"] = [_results_data(results) for results in data.pop("results")]
        try:
            write_whole(self.file, json.dumps(data, default=_as_json))
            if has_news:
                for entry in entries_of(campaign.results):
                    save_finding(entry, self.path)
        except OSError as error:
            raise Stopped(
                f"cannot write to {self.path}: {error.strerror}. Free some space and start the hunt again: it resumes."
            ) from None
        self._saved_at, self._saved_findings = time.monotonic(), findings


def _as_json(value: object) -> object:
    return str(value) if isinstance(value, Path) else vars(value)


def _results_data(results: Results) -> dict[str, object]:
    findings = [{"finding": f, "shrunk": key in results.shrunk, "path": None} for key, f in results.findings.items()]
    return {
        "label": results.label,
        "settings": replace(results.settings, only=None, hanging=()),
        "parts": list(results.parts.values()),
        "sightings": findings,
    }


def _read_results(data: dict[str, Any]) -> Results:
    results = Results(_read_settings(data["settings"]), data["label"])
    for stored in data["parts"]:
        part, tally = results.part(stored["arch"], stored["suite"]), stored["tally"]
        part.variants, part.tools = [Listed(**each) for each in stored["variants"]], stored["tools"]
        part.tally = Tally(**tally | {name: Counter(tally[name]) for name in ("checked", "coverage", "choices")})
    for stored in data["sightings"]:
        results.note(_read_finding(stored["finding"]), stored["shrunk"])
    return results


def _read_settings(data: dict[str, Any]) -> Settings:
    fields = _fields(data)
    fields |= {name: data[name] and Path(data[name]) for name in ("kernel", "kernel_config", "headers")}
    fields |= {name: tuple(map(Path, data[name])) for name in ("rows", "deviations")}
    return Settings(**fields)


def _read_finding(data: dict[str, Any]) -> Finding:
    fields = _fields(data)
    fields |= {"cause": _read_cause(data["cause"]), "graph": data["graph"] and Graph(**_fields(data["graph"]))}
    fields["symptom"] = Symptom(data.get("symptom", Symptom.EXITS_1))
    return Finding(**fields)


def _read_cause(data: dict[str, Any]) -> Cause:
    """An older release stored no `observed`. Its torn 16-byte values get what their known deviations now ask for."""
    cause = Cause(**_fields(data))
    build = next((each for each in cause.circumstances if each.startswith("in ")), "")
    if cause.observed is None and cause.summary == RaceFault.TORN_MISS and build.endswith("llsc"):
        library = {"libgcc": cause.tools.get("gcc", "unknown")} if "outlined" in build else {}
        return replace(cause, circumstances=(*cause.circumstances, "runs ldxp"), tools={**cause.tools, **library})
    return cause


def _fields(data: dict[str, Any]) -> dict[str, Any]:
    return {name: _frozen(value) for name, value in data.items()}


def _frozen(value: Any) -> Any:
    return tuple(map(_frozen, value)) if isinstance(value, list) else value
