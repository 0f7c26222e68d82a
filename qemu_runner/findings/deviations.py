"""Known deviations: faults that are already understood, matched narrowly by their cause."""

from collections.abc import Iterable
from dataclasses import dataclass
from fnmatch import fnmatchcase
from functools import cache
from pathlib import Path
from typing import NamedTuple

from qemu_runner.findings.document import Table, read_document
from qemu_runner.findings.finding import TOOLS, Cause
from qemu_runner.findings.versions import Version, is_fixed, parse_version
from qemu_runner.settings import ARCHES, SUITES

BUNDLED = Path(__file__).with_name("known")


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
    case: tuple[Path, ...]
    """Case files that show it. It excuses nothing on a tool that passes them."""
    upstream: tuple[str, ...]
    """Reports and commits of the tool's project."""
    documented: str
    """Where the tool's project documents or accepts the behaviour. Empty for a fault."""
    breaks_rule: bool
    """False for documented behaviour that is only weaker than a user might expect."""

    def matches(self, cause: Cause) -> bool:
        return (
            cause.arch in self.arch
            and cause.suite in self.suite
            and cause.summary in self.summary
            and any(fnmatchcase(cause.subject, pattern) for pattern in self.subject)
            and set(self.when) <= set(cause.circumstances)
            and (cause.observed is None or set(self.observed) <= set(cause.observed))
            and self.tool in cause.tools
            and self._affects(parse_version(cause.tools[self.tool]))
        )

    def _affects(self, version: Version) -> bool:
        return self.since <= version and not is_fixed(version, self.fixed)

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
    table.allow_only(*Deviation.__dataclass_fields__)
    for key in table:
        if "\ufffd" in str(table.data[key]):
            raise table.error(key, f"`{key}` holds bytes that are not Unicode. Save the file as UTF-8.")
    for key, options in (("arch", ARCHES), ("suite", SUITES)):
        if not set(map(str.lower, table.strings(key))) <= set(options):
            raise table.error(key, f"`{key}` takes one or more of: {', '.join(options)}.")
    for key in ("since", "fixed"):
        if not all(map(parse_version, table.strings(key, []))):
            raise table.error(key, f'`{key}` must be a version such as "10.0".')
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
        case=tuple(table.path.parent / name for name in table.strings("case", [])),
        upstream=tuple(table.strings("upstream", [])),
        documented=table.get("documented", str, ""),
        breaks_rule=table.get("breaks_rule", bool, True),
    )


class Key(NamedTuple):
    """Equal for two sightings of one fault. A known deviation never shares its key with a new fault."""

    arch: str
    suite: str
    family: str = ""
    summary: str = ""
    deviation: str = ""


def cause_key(cause: Cause, own_files: tuple[Path, ...]) -> Key:
    if deviation := recognise(cause, load_deviations(own_files)):
        return Key(cause.arch, cause.suite, deviation=deviation.id)
    return Key(cause.arch, cause.suite, cause.family, cause.summary)
