"""What the user demands of a run besides the absence of findings: `--require` and `--baseline`."""

import difflib
import json
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from cross.errors import BadInput
from qemu_runner.campaign.part import WHOLE_SUITE, Gap
from qemu_runner.campaign.results import Results
from qemu_runner.emulator.cpus import DECLARED
from qemu_runner.findings.document import read_text
from qemu_runner.reports.entries import Place
from qemu_runner.reports.verdicts import verdicts_of
from qemu_runner.rows import instruction_sets
from qemu_runner.settings import Settings
from qemu_runner.words import plural, some

LARGEST_REPORT = 256 << 20


@dataclass(frozen=True)
class Demands:
    arches: tuple[str, ...] = ()
    """Targets that the user named, and that must therefore not be skipped."""
    races: bool = False
    """Whether the user asked for races, so that most must be judged."""
    extensions: tuple[tuple[str, str], ...] = ()
    """(target, name) for each that must run."""
    baseline: tuple[Place, ...] = ()
    """Variants that an earlier run judged."""

    def unmet_by(self, results: Results) -> Iterator[str]:
        who = f"{results.label}: " if results.label else ""
        for arch, name in self.extensions:
            if arch in results.extensions and name not in results.extensions[arch]:
                yield f"{who}{name} is required, and no CPU model of the {arch} emulator runs it."
        for reason, places in _lost(self.baseline, results).items():
            arches = ", ".join(dict.fromkeys(arch for arch, _, _ in places))
            names = some(list(dict.fromkeys(name for _, _, name in places)), 3)
            yield f"{who}{plural(len(places), 'variant')} of the baseline cannot run on {arches} ({names}): {reason}"

    def unanswered_by(self, results: Results) -> Iterator[str]:
        for arch, name in self.extensions:
            if arch not in results.extensions:
                yield f"{name} is required, but no {arch} emulator could be asked. Run `atomcheck doctor`."


def required_extensions(names: Sequence[str], settings: Settings) -> tuple[tuple[str, str], ...]:
    """Each name is required of the selected targets that have such an extension."""
    known: dict[str, list[tuple[str, str]]] = defaultdict(list)
    for arch in settings.arches:
        features = (v.feature.name for isa in instruction_sets(settings, arch) for v in isa.under_test if v.feature)
        for name in dict.fromkeys((*features, *DECLARED[arch])):
            known[name.lower()].append((arch, name))
    for name in (name for name in names if name.lower() not in known):
        spellings = {key: places[0][1] for key, places in known.items()}
        close = difflib.get_close_matches(name.lower()[:60], spellings, n=1)
        remedy = f"Did you mean {spellings[close[0]]}?" if close else f"Use one of: {', '.join(spellings.values())}."
        raise BadInput(f"--require {name[:60]}: {', '.join(settings.arches)} have no such extension. {remedy}")
    return tuple(dict.fromkeys(place for name in names for place in known[name.lower()]))


def read_baseline(path: Path, is_selected: Callable[[Place], bool]) -> tuple[Place, ...]:
    """Returns the selected variants that a JSON report judged."""
    remedy = "Name a report that `atomcheck run --json` wrote."
    try:
        report = json.loads(read_text(path, LARGEST_REPORT))
        if report["format"] != 1:
            raise BadInput(f"{path}:1: this release reads format 1 only. Upgrade atomcheck.")
        judged = [each for each in report["variants"] if each["status"] != "skipped"]
        places = tuple(filter(is_selected, ((str(v["arch"]), str(v["suite"]), str(v["name"])) for v in judged)))
    except json.JSONDecodeError as error:
        raise BadInput(f"{path}:{error.lineno}: not valid JSON: {error.msg}. {remedy}") from None
    except (KeyError, TypeError, ValueError, RecursionError):
        raise BadInput(f"{path}:1: it does not list variants with their statuses. {remedy}") from None
    if not places:
        raise BadInput(f"{path}: it judged none of the variants that this run selects. {remedy}")
    return places


def _lost(baseline: Sequence[Place], results: Results) -> Mapping[str, list[Place]]:
    """Groups them by the reason. A race that was inconclusive, or that a short run did not reach, can still run."""
    here = {each.place: each for each in verdicts_of(results.parts.values(), ())} if baseline else {}
    lost: dict[str, list[Place]] = defaultdict(list)
    for arch, suite, name in baseline:
        # Which operations of a family get each kind of race depends on the selection.
        names = (name, name.rpartition("/")[0] if suite == "concurrency" else "", WHOLE_SUITE)
        verdict = next((here[arch, suite, each] for each in names if (arch, suite, each) in here), None)
        if verdict is None:
            lost["This run does not list them. Check --qemu, --cc, --kernel and --rows."].append((arch, suite, name))
        elif verdict.gap not in (None, Gap.INCONCLUSIVE, Gap.NOT_REACHED):
            lost[verdict.reason or ""].append((arch, suite, name))
    return lost
