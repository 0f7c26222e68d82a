"""The main job, and the replay of case files, without the command line."""

from pathlib import Path

from cross.errors import CannotTest
from qemu_runner.campaign.results import Results
from qemu_runner.campaign.rounds import Campaign, Driver
from qemu_runner.campaign.workers import local_workers
from qemu_runner.findings.document import read_document
from qemu_runner.reports.report import Report, make_report
from qemu_runner.settings import ARCHES, SUITES, Settings
from qemu_runner.suites import suite
from qemu_runner.suites.base import Listed


def run(settings: Settings, jobs: int = 1, seconds: float | None = None) -> Report:
    campaign = Campaign([Results(settings)])
    with local_workers(jobs) as workers:
        Driver(campaign, workers).run(seconds)
    return make_report(campaign)


def survey(settings: Settings, jobs: int = 1) -> Results:
    """What could run, without running it."""
    results = Results(settings)
    with local_workers(jobs) as workers:
        Driver(Campaign([results]), workers).plan()
    return results


def replay(path: Path, settings: Settings) -> Results:
    """Raises BadInput for a wrong file. A case that cannot run is a problem in the results."""
    document = read_document(path)
    arch, name = document.choice("arch", ARCHES), document.choice("suite", SUITES, "instructions")
    results = Results(settings)
    part = results.part(arch, name)
    try:
        results.add(arch, name, suite(name).replay(document, settings))
    except CannotTest as problem:
        part.problems.append(f"{path}: {problem}")
    part.variants = [
        Listed(variant, variant) for variant in {**part.tally.checked, **part.tally.unjudged, **part.tally.inconclusive}
    ]
    for sighting in results.sightings.values():
        sighting.path = str(path)
    return results
