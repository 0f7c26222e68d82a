"""What `atomcheck diff` prints."""

from collections import Counter
from collections.abc import Iterator, Sequence
from difflib import SequenceMatcher
from itertools import zip_longest

from qemu_runner.diff.compare import Configuration, FunctionDiff, Likeness

VALUES = {True: "values differ", False: "the same values", None: "values not compared"}


def differs(configuration: Configuration, strict: bool) -> bool:
    tolerated = (Likeness.IDENTICAL,) if strict else (Likeness.IDENTICAL, Likeness.RENAMED)
    return bool(configuration.only_in) or any(
        function.code not in tolerated or function.values_differ for function in configuration.functions
    )


def diff_text(configuration: Configuration, verbose: bool) -> Iterator[str]:
    """Unless verbose, identical functions are only counted, and each family shows its listings once."""
    heading = f"{configuration.arch} {configuration.alternative}, {configuration.compiler}"
    if configuration.only_in:
        yield f"{heading}: only the {configuration.only_in} tree has this alternative."
        return
    explained = set()
    for function in configuration.functions:
        changed = function.code is not Likeness.IDENTICAL or function.values_differ
        if changed or verbose:
            yield f"{function.name}/{configuration.alternative}: {_verdict(function)}"
        kind = (function.family, function.code, function.values_differ, function.ordering.partition(":")[0])
        if changed and (verbose or kind not in explained):
            explained.add(kind)
            lines = []
            if function.where:
                lines += ["", function.where, *side_by_side(["OLD", *function.old], ["NEW", *function.new])]
            if function.example:
                lines += ["", *function.example]
            yield from (f"    {line}".rstrip() for line in lines)
            yield ""
    counts = Counter(function.code for function in configuration.functions)
    differing = sum(bool(function.values_differ) for function in configuration.functions)
    reason = configuration.not_run
    values = f"values were not compared: {reason}" if reason else f"values differ in {differing}."
    yield f"{heading}: {', '.join(f'{counts[code]} {code}' for code in Likeness)}; {values}"


def side_by_side(old: Sequence[str], new: Sequence[str]) -> Iterator[str]:
    width = max(map(len, old))
    for change, start, end, new_start, new_end in SequenceMatcher(None, old, new, autojunk=False).get_opcodes():
        for left, right in zip_longest(old[start:end], new[new_start:new_end], fillvalue=""):
            mark = " " if change == "equal" or left == "OLD" else "|" if left and right else "<" if left else ">"
            yield f"{left:<{width}}  {mark}  {right}"


def _verdict(function: FunctionDiff) -> str:
    return "; ".join(filter(None, (function.code, VALUES[function.values_differ], function.ordering)))
