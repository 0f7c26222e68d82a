"""Tracing failures back to a line of a header or a pattern of a compiler, so that each fault is reported once."""

from collections import defaultdict
from collections.abc import Sequence

from cross.calls.messages import place_of
from cross.calls.spelling import lines_of_functions
from model.calls.origins import Component, SiteResult, origins
from model.calls.rows import CallRow
from qemu_runner.suites.calls.checker import Checker, Failure


class Evidence:
    """Which sites passed and which failed, in one or more builds, and what their functions are made of."""

    def __init__(self) -> None:
        self.results: list[SiteResult] = []
        self.components: dict[CallRow, set[Component]] = defaultdict(set)

    def add(self, checker: Checker, failures: Sequence[Failure]) -> None:
        """A site whose failures have a known deviation or an origin counts neither for nor against a component."""
        implementation = checker.build.implementation
        failed = {each.call.site for each in failures if not (each.deviation or each.origin)}
        sites = failed | (checker.judged.keys() - {each.call.site for each in failures})
        build = (implementation.toolchain.family, implementation.level, implementation.alternative)
        self.results += [SiteResult(site, build, site in failed) for site in sites]
        if checker.build.suite == "builtins":
            # A compiler's source is not at hand, so its patterns are known by the builtins and instructions in them.
            compiler = f"{implementation.arch} {implementation.toolchain.family}"
            for site in sites:
                self.components[site.row].add(Component(0, f"{compiler}: {site.row.family}"))
                for mnemonic in checker.instructions_of(site):
                    self.components[site.row].add(Component(1, f"{compiler}: {mnemonic.partition('.')[0]}"))
        elif unknown := {site.row for site in sites} - self.components.keys():
            lines = lines_of_functions(implementation)
            for row in unknown:
                self.components[row] = {_line(implementation.alternative, *each) for each in lines[row.name].items()}

    def origins(self) -> dict[CallRow, str]:
        return origins(self.results, self.components)


def blame(checker: Checker, failures: Sequence[Failure], known: dict[CallRow, str]) -> list[Failure]:
    """The failures with their origins. One that is not `known` is sought among the checker's own sites."""
    failures = _with_origins(failures, known)
    if all(each.deviation or each.origin for each in failures):
        return failures
    evidence = Evidence()
    evidence.add(checker, failures)
    return _with_origins(failures, evidence.origins() | known)


def blame_header(checker: Checker, failures: Sequence[Failure]) -> list[Failure]:
    """One error spoils every function. Those that are made of its line come first, to stand for the rest."""
    implementation = checker.build.implementation
    place, lines = place_of(implementation.shorten(checker.header_error)), lines_of_functions(implementation)
    ordered = sorted(failures, key=lambda failure: place not in lines[failure.call.site.row.name])
    return _with_origins(ordered, {failure.call.site.row: place for failure in failures})


def _with_origins(failures: Sequence[Failure], found: dict[CallRow, str]) -> list[Failure]:
    return [each if each.deviation else each._replace(origin=found.get(each.call.site.row, "")) for each in failures]


def _line(alternative: str, place: str, has_string: bool) -> Component:
    """A fault is likelier in the port than in generic code, in this alternative's header, and in assembly."""
    generic, shared = not place.startswith("arch/"), alternative not in place.replace("_", "")
    return Component(4 * generic + 2 * shared + (not has_string), place)
