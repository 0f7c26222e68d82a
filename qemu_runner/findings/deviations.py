"""Known deviations: faults that are already understood, matched narrowly by their cause."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields, replace
from fnmatch import fnmatchcase
from functools import cache
from pathlib import Path
from typing import NamedTuple

from qemu_runner.findings.document import Table, read_document
from qemu_runner.findings.finding import TOOLS, Cause
from qemu_runner.findings.versions import Version, is_fixed, parse_version
from qemu_runner.settings import ARCHES, SUITES

BUNDLED = Path(__file__).with_name("known")


class Claim(NamedTuple):
    """That a deviation is present on a target, in one version of its tool."""

    id: str
    arch: str
    version: str


@dataclass(frozen=True)
class Deviation:
    id: str
    reason: str
    arch: tuple[str, ...]
    suite: tuple[str, ...]
    subject: tuple[str, ...]
    """Shell patterns."""
    summary: tuple[str, ...]
    when: tuple[str, ...]
    """Circumstances that must all hold."""
    observed: tuple[str, ...]
    """Phrases about the outcome that must all hold."""
    tool: str
    since: Version
    fixed: tuple[Version, ...]
    """The first version with the fix, on each branch that got it."""
    seen: tuple[str, ...]
    """Versions on which it was confirmed."""
    case: tuple[Table, ...] = field(compare=False)
    """Case files that show it. It excuses nothing on a tool that passes them."""
    upstream: tuple[str, ...]
    """Reports and commits of the tool's project."""
    documented: str
    """Where the tool's project documents or accepts the behaviour. Empty for a fault."""
    breaks_rule: bool
    """False for documented behaviour that is only weaker than a user might expect."""
    entry: Table = field(compare=False)
    """Where it is written."""

    def applies(self, arch: str, suite: str, tools: Mapping[str, str]) -> bool:
        if arch not in self.arch or suite not in self.suite or self.tool not in tools:
            return False
        version = parse_version(tools[self.tool])
        return self.since <= version and not is_fixed(version, self.fixed)

    def matches(self, cause: Cause) -> bool:
        return (
            cause.summary in self.summary
            and any(fnmatchcase(cause.subject, pattern) for pattern in self.subject)
            and set(self.when) <= set(cause.circumstances)
            and (cause.observed is None or set(self.observed) <= set(cause.observed))
            and self.applies(cause.arch, cause.suite, cause.tools)
        )

    def claim(self, arch: str, tools: Mapping[str, str]) -> Claim:
        return Claim(self.id, arch, tools[self.tool])

    def cases_for(self, arch: str) -> list[Table]:
        """Returns the target's own cases, or else those of the first target as if they were written for this one."""
        targets = [each.choice("arch", ARCHES) for each in self.case]
        source = arch if arch in targets else targets[0]
        chosen = (each for each, target in zip(self.case, targets, strict=True) if target == source)
        return [replace(each, data={**each.data, "arch": arch}) for each in chosen]

    def caveat(self, cause: Cause) -> str:
        """Says so if the match is on a version where nobody has confirmed the deviation."""
        text = cause.tools[self.tool]
        confirmed = (parse_version(text)[: len(seen)] == seen for seen in map(parse_version, self.seen))
        return "" if not self.seen or any(confirmed) else f"Not yet confirmed on {self.tool} {text}."


@cache
def load_deviations(own_files: tuple[Path, ...] = ()) -> tuple[Deviation, ...]:
    found: dict[str, Deviation] = {}
    for path in (*sorted(BUNDLED.glob("*.toml")), *own_files):
        document = read_document(path)
        document.allow_only("format", "deviation")
        for table in document.tables("deviation"):
            deviation = _read(table)
            found[deviation.id] = deviation  # A user's entry replaces a bundled one of the same id.
    return tuple(found.values())


def recognise(cause: Cause, deviations: Iterable[Deviation]) -> Deviation | None:
    return next((deviation for deviation in deviations if deviation.matches(cause)), None)


def _read(table: Table) -> Deviation:
    table.allow_only(*(each.name for each in fields(Deviation) if each.name != "entry"))
    for key in table:
        if "\ufffd" in str(table.data[key]):
            raise table.error(key, f"`{key}` holds bytes that are not Unicode. Save the file as UTF-8.")
    for key, options in (("arch", ARCHES), ("suite", SUITES)):
        if not set(map(str.lower, table.strings(key))) <= set(options):
            raise table.error(key, f"`{key}` takes one or more of: {', '.join(options)}.")
    for key in ("since", "fixed"):
        if not all(map(parse_version, table.strings(key, []))):
            raise table.error(key, f'`{key}` must be a version such as "10.0".')
    if not table.get("breaks_rule", bool, True) and "documented" not in table:
        raise table.error("breaks_rule", "only documented behaviour breaks no rule. Say where, in `documented`.")
    return Deviation(
        id=table.get("id", str),
        reason=" ".join(table.get("reason", str).split()),
        arch=tuple(map(str.lower, table.strings("arch"))),
        suite=tuple(map(str.lower, table.strings("suite"))),
        subject=tuple(table.strings("subject")),
        summary=tuple(table.strings("summary")),
        when=tuple(table.strings("when", [])),
        observed=tuple(table.strings("observed", [])),
        tool=table.choice("tool", TOOLS),
        since=parse_version(table.get("since", str, "")),
        fixed=tuple(map(parse_version, table.strings("fixed", []))),
        seen=tuple(table.strings("seen", [])),
        case=tuple(_read_case(table, name) for name in table.strings("case", [])),
        upstream=tuple(table.strings("upstream", [])),
        documented=table.get("documented", str, ""),
        breaks_rule=table.get("breaks_rule", bool, True),
        entry=table,
    )


def _read_case(table: Table, name: str) -> Table:
    path = table.path.parent / name
    if not path.is_file():
        raise table.error("case", f"there is no case file {path}. Name it from the folder of this file.")
    case = read_document(path)
    case.choice("arch", ARCHES)
    if case.choice("suite", SUITES, "instructions") not in map(str.lower, table.strings("suite")):
        raise table.error("case", f"{path} is a case of another suite than this entry. Name one that shows its fault.")
    return case


class Key(NamedTuple):
    """What two findings of one cause have in common. A known deviation never shares its key with a new fault."""

    arch: str
    suite: str
    family: str = ""
    summary: str = ""
    deviation: str = ""


def cause_key(cause: Cause, own_files: tuple[Path, ...]) -> Key:
    return key_as(cause, recognise(cause, load_deviations(own_files)))


def key_as(cause: Cause, deviation: Deviation | None) -> Key:
    if deviation:
        return Key(cause.arch, cause.suite, deviation=deviation.id)
    return Key(cause.arch, cause.suite, cause.family, cause.summary)
