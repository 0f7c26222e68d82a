"""The report as one page that needs no other file, no network and no script."""

from collections.abc import Iterator
from itertools import groupby

import jinja2

from qemu_runner.findings.finding import MARK, Graph
from qemu_runner.reports.overview import checked_table, overview_lines, work_done
from qemu_runner.reports.report import Report
from qemu_runner.reports.verdicts import STATUSES, Verdict
from qemu_runner.words import printable, some

COLUMN, ROW, BOX_HEIGHT, CHARACTER = 110, 76, 30, 7.4
"""The measures of a drawn execution, in pixels. COLUMN is the gap between threads."""
Cells = dict[tuple[int, str], list[Verdict]]
"""The variants of one family, by width and order."""


def matrix(report: Report, arch: str, suite: str) -> tuple[dict[int, list[str]], dict[str, Cells]]:
    """Returns the columns, as the orders of each width, and a row for each family."""
    rows: dict[str, Cells] = {}
    for each in report.verdicts:
        if (each.arch, each.suite) == (arch, suite):
            row = rows.setdefault(each.variant.family, {})
            row.setdefault((each.variant.size, each.variant.order), []).append(each)
    columns: dict[int, list[str]] = {}
    for size, order in sorted({cell for row in rows.values() for cell in row}, key=lambda c: (c[0] == 0, c)):
        columns.setdefault(size, []).append(order)
    return columns, rows


def worst_status(verdicts: list[Verdict]) -> str:
    """A cell is green only if all of it passed."""
    return min((each.status for each in verdicts), key=("failed", "known", "skipped", "passed").index)


def highlighted(detail: str) -> Iterator[list[tuple[str, bool]]]:
    """Yields each line as pieces of text that do or do not differ, as the line of marks below it says."""
    lines = detail.split("\n")
    for line, below in zip(lines, [*lines[1:], ""], strict=True):
        if set(line.replace(" ", "")) != {MARK}:
            marks = (below if set(below.replace(" ", "")) == {MARK} else "").ljust(len(line))
            pieces = groupby(zip(line, marks, strict=False), key=lambda pair: pair[1] == MARK)
            yield [("".join(character for character, _ in piece), differs) for differs, piece in pieces]


def drawing(graph: Graph) -> dict[str, object]:
    """Lays out boxes for the events and curves for the relations."""
    width = 24 + CHARACTER * max((len(label) for thread in graph.threads for label in thread), default=8)

    def centre(thread: int, row: int) -> tuple[float, float]:
        return 70 + width / 2 + thread * (width + COLUMN), 56 + row * ROW

    boxes = [(*centre(t, r), label) for t, thread in enumerate(graph.threads) for r, label in enumerate(thread)]
    names: dict[tuple[tuple[int, int], tuple[int, int]], list[str]] = {}
    for name, start, end in graph.edges:
        names.setdefault((start, end), []).append(name)
    curves = []
    for (start, end), relations in names.items():
        (x1, y1), (x2, y2) = centre(*start), centre(*end)
        if start[0] != end[0]:
            side = 1 if x2 > x1 else -1
            x1, x2 = x1 + side * width / 2, x2 - side * width / 2
            bend = ((x1 + x2) / 2, (y1 + y2) / 2 - side * (44 if abs(start[0] - end[0]) > 1 else 14))
        elif end[1] == start[1] + 1:
            y1, y2 = y1 + BOX_HEIGHT / 2, y2 - BOX_HEIGHT / 2
            bend = (x1, (y1 + y2) / 2)
        else:
            x1 = x2 = x1 - width / 2
            bend = (x1 - 70, (y1 + y2) / 2)
        # The name stands a third of the way along, where crossing curves do not meet.
        along = 0.5 if start[0] == end[0] else 0.3
        x, y = (
            (1 - along) ** 2 * a + 2 * along * (1 - along) * b + along**2 * c
            for a, b, c in zip((x1, y1), bend, (x2, y2), strict=True)
        )
        path = f"M{x1:.0f} {y1:.0f} Q{bend[0]:.0f} {bend[1]:.0f} {x2:.0f} {y2:.0f}"
        curves.append((path, x, y, ", ".join(relations)))
    right, bottom = centre(len(graph.threads) - 1, max(map(len, graph.threads), default=1) - 1)
    return {
        "size": (right + width / 2 + 20, bottom + 40),
        "box": (width, BOX_HEIGHT),
        "heads": [centre(thread, 0)[0] for thread in range(len(graph.threads))],
        "boxes": boxes,
        "curves": curves,
    }


def html_text(report: Report) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    helpers = (checked_table, drawing, highlighted, matrix, overview_lines, some, work_done, worst_status)
    environment.globals |= {"STATUSES": STATUSES, **{each.__name__: each for each in helpers}}
    return printable(environment.get_template("page.html.j2").render(report=report))
