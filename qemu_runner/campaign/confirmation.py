"""A known deviation excuses only while its own case still fails on the tool under test."""

from collections import defaultdict

from cross.errors import BadInput, CannotTest
from qemu_runner.campaign.replay import INSISTENT, Replay, why_not_judged
from qemu_runner.campaign.results import Results
from qemu_runner.campaign.workers import Workers, result
from qemu_runner.findings.deviations import Claim, Deviation, load_deviations
from qemu_runner.suites.base import Tally


def confirm_deviations(results: Results, workers: Workers, unseen_too: bool, search_goes_on: bool = False) -> None:
    """Replays the case of each entry that has excused a finding; with `unseen_too`, of each that could.

    One lucky pass must not make a known fault a new finding, now or later in a search that goes on.
    """
    seen = _seen(results)
    entries = seen | _possible(results) if unseen_too else seen
    due = [
        (claim, Replay(case, results.settings, INSISTENT if claim in seen or search_goes_on else 1))
        for claim, deviation in entries.items()
        if deviation.case and claim not in results.confirmations
        for case in deviation.cases_for(claim.arch)
    ]
    answers: dict[Claim, list[bool | str]] = defaultdict(list)
    for (claim, replay), future in zip(due, workers.run_all([replay for _, replay in due]), strict=True):
        try:
            tally = result(future)
        except CannotTest as problem:
            answers[claim].append(str(problem))
        except BadInput as mistake:
            results.warnings.append(f"The case of {claim.id} shows nothing on {claim.arch}: {mistake}")
            answers[claim].append(False)
        else:
            answers[claim].append(_answer(entries[claim], tally))
            listed = {variant.name for variant in results.part(replay.arch, replay.suite).variants}
            for finding in (each.finding for each in tally.suspects if listed.intersection(each.finding.variants)):
                results.note(finding)
    for claim, own in answers.items():
        results.confirmations[claim] = _of_all(own)
    results.adopt(results.sightings.values())


def _answer(deviation: Deviation, tally: Tally) -> bool | str:
    """Whether a case showed the deviation, or why that could not be told."""
    if tally.suspects:
        return any(deviation.matches(each.finding.cause) for each in tally.suspects)
    return why_not_judged(tally) or False


def _of_all(answers: list[bool | str]) -> bool | str:
    """One case that shows it is enough. A case that could not be judged might have."""
    return True in answers or next(filter(None, answers), False)


def _seen(results: Results) -> dict[Claim, Deviation]:
    claims = {}
    for cause in (each.finding.cause for each in results.sightings.values()):
        if deviation := results.deviation_for(cause):
            claim, today = deviation.claim(cause.arch, cause.tools), results.part(cause.arch, cause.suite).tools
            if today.get(deviation.tool, claim.version) == claim.version:  # A hunt may outlive a version.
                claims[claim] = deviation
    return claims


def _possible(results: Results) -> dict[Claim, Deviation]:
    return {
        deviation.claim(part.arch, part.tools): deviation
        for part in results.parts.values()
        for deviation in load_deviations(results.settings.deviations)
        if deviation.applies(part.arch, part.suite, part.tools)
    }
