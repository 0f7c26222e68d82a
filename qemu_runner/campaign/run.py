"""The main job, and the replay of case files, without the command line."""

from collections.abc import Sequence
from pathlib import Path

from cross.errors import CannotTest, ToolMissing
from qemu_runner.campaign.confirmation import confirm_deviations
from qemu_runner.campaign.planning import make_plans
from qemu_runner.campaign.remembered import Remembered
from qemu_runner.campaign.replay import Replay
from qemu_runner.campaign.results import Results
from qemu_runner.campaign.rounds import Campaign, Driver
from qemu_runner.campaign.workers import THIS_PROCESS, local_workers
from qemu_runner.findings.document import read_document
from qemu_runner.reports.report import Report, make_report
from qemu_runner.settings import Settings
from qemu_runner.suites.base import Listed


def run(
    settings: Settings, jobs: int = 1, seconds: float | None = None, remembered: Sequence[Remembered] = ()
) -> Report:
    campaign = Campaign([Results(settings)])
    with local_workers(jobs) as workers:
        Driver(campaign, workers).run(seconds, remembered=remembered)
    return make_report(campaign)


def survey(settings: Settings, jobs: int = 1) -> Results:
    """What could run, without running it."""
    results = Results(settings)
    with local_workers(jobs) as workers:
        make_plans([results], workers)
    return results


def replay(path: Path, settings: Settings) -> Results:
    """Raises BadInput for a wrong file. A case that cannot run is a problem in the results."""
    case, results = Replay(read_document(path), settings), Results(settings)
    part = results.part(case.arch, case.suite)
    try:
        results.add(case.arch, case.suite, case.run())
    except CannotTest as problem:
        part.problems, part.tool_missing = [f"{path}: {problem}"], isinstance(problem, ToolMissing)
    confirm_deviations(results, THIS_PROCESS, unseen_too=False)
    names = {**part.tally.checked, **part.tally.unjudged, **part.tally.inconclusive}
    part.variants = [Listed(name, name, race=case.alone) for name in names]
    for sighting in results.sightings.values():
        sighting.path = str(path)
    return results
