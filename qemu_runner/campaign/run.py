"""The main job, and the replay of case files, without the command line."""

from collections.abc import Sequence
from pathlib import Path

from cross.errors import CannotTest
from qemu_runner import suites
from qemu_runner.campaign.confirmation import confirm_deviations
from qemu_runner.campaign.planning import make_plans
from qemu_runner.campaign.remembered import Remembered
from qemu_runner.campaign.replay import is_race
from qemu_runner.campaign.results import Results
from qemu_runner.campaign.rounds import Campaign, Driver
from qemu_runner.campaign.workers import THIS_PROCESS, local_workers
from qemu_runner.findings.document import read_document
from qemu_runner.reports.report import Report, make_report
from qemu_runner.settings import Settings
from qemu_runner.suites.base import Listed
from qemu_runner.suites.case import arch_of, suite_of


def run(
    settings: Settings, jobs: int = 1, seconds: float | None = None, remembered: Sequence[Remembered] = ()
) -> Report:
    campaign = Campaign([Results(settings)])
    with local_workers(jobs) as workers:
        Driver(campaign, workers).run(seconds, remembered=remembered)
    return make_report(campaign)


def survey(settings: Settings, jobs: int = 1) -> Results:
    """Finds out what could run, without running it."""
    results = Results(settings)
    with local_workers(jobs) as workers:
        make_plans([results], workers)
    return results


def replay(path: Path, settings: Settings) -> Results:
    """Raises BadInput for a wrong file. A case that cannot run is a problem in the results."""
    case, results = read_document(path), Results(settings, case_file=str(path))
    part = results.part(arch_of(case), suite_of(case))
    try:
        results.add(part.arch, part.suite, suites.replay(case, settings))
    except CannotTest as problem:
        part.cannot_run(problem, f"{path}: ")
    confirm_deviations(results, THIS_PROCESS, unseen_too=False)
    names = {**part.tally.checked, **part.tally.unjudged, **part.tally.inconclusive}
    part.variants = [Listed(name, name, race=is_race(case)) for name in names]
    return results
