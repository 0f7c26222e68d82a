"""Tracing failures back to their faults, so that each is reported once."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

from cross.calls.compilers import Builtins
from cross.calls.messages import place_of
from cross.calls.spelling import lines_of_functions
from model.calls.origins import Component, SiteResult, origins
from model.calls.rows import CallRow
from qemu_runner.suites.calls.checker import Checker, Failure
from qemu_runner.suites.calls.parts import parts_of_builtin, parts_of_headers


@dataclass
class Evidence:
    """Which sites passed and which failed, in one or more builds, and what their functions are made of."""

    verdicts: list[SiteResult] = field(default_factory=list)
    parts: dict[CallRow, set[Component]] = field(default_factory=lambda: defaultdict(set))

    def add(self, checker: Checker, new: Sequence[Failure], excused: Sequence[Failure]) -> None:
        """The sites of excused failures count neither for nor against a suspect."""
        implementation = checker.bench.implementation
        failed = {failure.call.site for failure in new}
        sites = failed | checker.judged.difference(failure.call.site for failure in excused)
        build = (implementation.toolchain.family, implementation.level, implementation.alternative)
        self.verdicts += [SiteResult(site, build, site in failed) for site in sites]
        if isinstance(implementation, Builtins):
            for site in sites:
                self.parts[site.row] |= parts_of_builtin(implementation, site.row, checker.instructions_of(site))
        elif unknown := {site.row for site in sites} - self.parts.keys():
            self.parts |= parts_of_headers(implementation, unknown)

    def origins(self) -> dict[CallRow, str]:
        return origins(self.verdicts, self.parts)


def at_breakage(checker: Checker, failures: Sequence[Failure]) -> list[Failure]:
    """One error spoils every function. Those that are made of its line come first, to stand for the rest."""
    implementation = checker.bench.implementation
    place, lines = place_of(implementation.shorten(checker.breakage)), lines_of_functions(implementation)
    ordered = sorted(failures, key=lambda failure: place not in lines[failure.call.site.row.name])
    return [failure._replace(origin=place) for failure in ordered]
