"""What `atomcheck diff` prints."""

from collections import Counter
from collections.abc import Iterator, Sequence
from difflib import SequenceMatcher
from itertools import zip_longest

from qemu_runner.diff.compare import Code, Configuration, Function

VALUES = {True: "values differ", False: "the same values", None: "values not compared"}


def differs(configuration: Configuration, strict: bool) -> bool:
    tolerated = (Code.IDENTICAL,) if strict else (Code.IDENTICAL, Code.RENAMED)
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
        changed = function.code is not Code.IDENTICAL or function.values_differ
        if changed or verbose:
            yield f"{function.name}/{configuration.alternative}: {_verdict(function)}"
        kind = (function.family, function.code, function.values_differ, function.ordering.partition(":")[0])
        if changed and (verbose or kind not in explained):
            explained.add(kind)
            listings = [function.where, *side_by_side(["OLD", *function.old], ["NEW", *function.new])]
            blocks = (listings * bool(function.where), function.example)
            yield from (f"    {line}".rstrip() for block in blocks if block for line in ("", *block))
            yield ""
    counts = Counter(function.code for function in configuration.functions)
    differing = sum(bool(function.values_differ) for function in configuration.functions)
    values = (
        f"values were not compared: {configuration.not_run}"
        if configuration.not_run
        else f"values differ in {differing}."
    )
    yield f"{heading}: {', '.join(f'{counts[code]} {code}' for code in Code)}; {values}"


def side_by_side(old: Sequence[str], new: Sequence[str]) -> Iterator[str]:
    width = max(map(len, old))
    for change, start, end, new_start, new_end in SequenceMatcher(None, old, new, autojunk=False).get_opcodes():
        for left, right in zip_longest(old[start:end], new[new_start:new_end], fillvalue=""):
            mark = " " if change == "equal" or left == "OLD" else "|" if left and right else "<" if left else ">"
            yield f"{left:<{width}}  {mark}  {right}"


def _verdict(function: Function) -> str:
    return "; ".join(filter(None, (function.code, VALUES[function.values_differ], function.ordering)))
