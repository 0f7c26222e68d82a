"""What the findings of all suites share: the layout of their detail, and the symptom of a dead emulator."""

import re
from collections.abc import Iterator, Sequence
from itertools import zip_longest

from qemu_runner.findings.finding import MARK, Symptom, mark_differences

WIDTH, MARGIN = 76, 11
MOST_PERMITTED = 3
"""More permitted outcomes than these are only counted."""

Lines = Sequence[str]


def block(heading: str, lines: Lines) -> Iterator[str]:
    for index, line in enumerate(lines):
        yield f"{'' if index else heading:{MARGIN}}{line}".rstrip()


def contrast(permitted: Sequence[Lines], observed: Lines, more: str = "", word: str = "permitted") -> Iterator[str]:
    """The permitted outcomes, a word on any `more` of them, and how the observed one differs from the first."""
    for index, lines in enumerate([*permitted, [more]] if more else permitted):
        yield from block("or" if index else word, lines)
    marked = []
    for line, right in zip_longest(observed, permitted[0][: len(observed)]):
        marked.append(line)
        if right is not None and line != right:
            is_comparable = line.split()[:1] == right.split()[:1]
            marked.append(mark_differences(line, right) if is_comparable else MARK * len(line))
    yield from block("observed", marked)


def symptom_of_death(last_words: str, hung: bool) -> Symptom:
    if hung:
        return Symptom.HANGS
    # QEMU's own aborts often exit with status 1.
    return Symptom.EXITS_1 if re.search(r"exited with status 1\b", last_words) else Symptom.CRASHES
