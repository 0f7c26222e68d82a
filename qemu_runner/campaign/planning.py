"""Before the first round: each emulator is inspected, and each suite makes its plan for each target."""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

from cross.errors import CannotTest, ToolMissing
from qemu_runner.campaign.results import Results
from qemu_runner.campaign.workers import Workers, result
from qemu_runner.suites import make_plan
from qemu_runner.suites.base import Plan
from qemu_runner.suites.instructions.inspection import inspect

Plans = dict[tuple[int, str, str], Plan]
"""By contender, target and suite."""


def make_plans(contenders: Sequence[Results], workers: Workers) -> Plans:
    """The contenders of a comparison get the same programs, so what one of them lacks is left out for all."""
    for results in contenders:
        _inspect(results, workers)
    plans = _plan_all(contenders, workers)
    if not (lacking := _who_lacks_what(contenders, plans)):
        return plans
    everything = {variant.name for plan in plans.values() for variant in plan.variants}
    for results in contenders:
        results.settings = replace(results.settings, only=frozenset(everything - lacking.keys()))
    even = _plan_all(contenders, workers)
    for (index, arch, name), plan in plans.items():
        for variant in (each for each in plan.variants if each.name in lacking):
            reason = f"{' and '.join(lacking[variant.name])} cannot run it. Check it in a run of its own."
            contenders[index].part(arch, name).variants.append(replace(variant, skipped=variant.skipped or reason))
            if variant.skipped:
                contenders[index].lacks.append(variant.skipped)
    return even


def _inspect(results: Results, workers: Workers) -> None:
    settings = replace(results.settings, hanging=())
    futures = {arch: workers.executor.submit(inspect, settings, arch) for arch in settings.arches}
    hanging = []
    for arch, future in futures.items():
        with suppress(CannotTest):  # Each suite that needs the emulator says so itself.
            inspection = result(future)
            results.extensions[arch] = inspection.extensions
            hanging += [(arch, name) for name in sorted(inspection.hanging)]
            for finding in inspection.findings:
                results.note(finding)
    results.settings = replace(settings, hanging=tuple(hanging))


def _plan_all(contenders: Sequence[Results], workers: Workers) -> Plans:
    futures = {
        (index, arch, name): workers.executor.submit(make_plan, results.settings, arch, name)
        for name in contenders[0].settings.suites
        for arch in contenders[0].settings.arches
        for index, results in enumerate(contenders)
    }
    plans: Plans = {}
    for (index, arch, name), future in futures.items():
        part = contenders[index].part(arch, name)
        try:
            plan = plans[index, arch, name] = result(future)
            if changed := [f"{tool} {was}" for tool, was in part.tools.items() if plan.tools.get(tool) != was]:
                part.tally.warnings.append(f"The earlier part of this hunt ran on {', '.join(changed)}.")
            part.variants, part.tools, part.problems = list(plan.variants), dict(plan.tools), []
        except CannotTest as problem:
            part.problems, part.tool_missing = [str(problem)], isinstance(problem, ToolMissing)
    return plans


def _who_lacks_what(contenders: Sequence[Results], plans: Plans) -> dict[str, list[str]]:
    """For each variant that only some contenders can run, the labels of the others."""
    runs: dict[tuple[str, str, str], dict[str, bool]] = defaultdict(dict)
    for (index, arch, name), plan in plans.items():
        for variant in plan.variants:
            runs[arch, name, variant.name][contenders[index].label] = not variant.skipped
    return {
        variant: [label for label, can in answers.items() if not can]
        for (_, _, variant), answers in runs.items()
        if len(set(answers.values())) > 1
    }
