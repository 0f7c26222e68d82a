"""A known deviation excuses only while its own case still fails on the tool under test."""

from cross.errors import BadInput, CannotTest
from qemu_runner.campaign.replay import INSISTENT, Replay, why_not_judged
from qemu_runner.campaign.results import Results
from qemu_runner.campaign.workers import Workers, result
from qemu_runner.findings.deviations import Claim, Deviation, load_deviations
from qemu_runner.suites.base import Tally


def confirm_deviations(results: Results, workers: Workers, unseen_too: bool) -> None:
    """Replays the case of each entry that has excused a finding; with `unseen_too`, of each that could."""
    seen = _seen(results)
    due = {
        claim: deviation
        for claim, deviation in (seen | _possible(results) if unseen_too else seen).items()
        if deviation.case and claim not in results.confirmations
    }
    replays = [
        Replay(deviation.case_for(claim.arch), results.settings, INSISTENT if claim in seen else 1)
        for claim, deviation in due.items()
    ]
    for claim, replay, future in zip(due, replays, workers.run_all(replays), strict=True):
        try:
            tally = result(future)
        except CannotTest as problem:
            results.confirmations[claim] = str(problem)
        except BadInput as mistake:
            results.warnings.append(f"{claim.id} excuses nothing on {claim.arch}: {mistake}")
            results.confirmations[claim] = False
        else:
            results.confirmations[claim] = _confirmation(due[claim], tally)
            listed = {variant.name for variant in results.part(replay.arch, replay.suite).variants}
            for finding in (each.finding for each in tally.suspects if listed.intersection(each.finding.variants)):
                results.note(finding)
    results.adopt(results.sightings.values())


def _confirmation(deviation: Deviation, tally: Tally) -> bool | str:
    if tally.suspects:
        return any(deviation.matches(each.finding.cause) for each in tally.suspects)
    return why_not_judged(tally) or False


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
