"""Drawing examples with Hypothesis in bulk, and shrinking one that failed.

A shard first draws all its examples, so that one compiler run can build them all. To shrink one,
Hypothesis draws the same examples again and is told that this one fails.
"""

import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import TYPE_CHECKING, TypeVar

from cross.cache import cache_root, digest

if TYPE_CHECKING:
    from hypothesis.strategies import SearchStrategy

T = TypeVar("T")
WARM_UP = 10
"""Hypothesis starts with a few nearly empty examples, which would waste a compiler run."""
SHRINK_SECONDS = 20.0
"""A last resort, for faults that make every attempt wait for a time-out."""


class _Fails(Exception):
    pass


class _Enough(BaseException):
    """Not an Exception, so that Hypothesis lets it through."""


def derive_seed(*parts: object) -> int:
    return int(digest(*parts)[:16], 16)


def draw_examples(strategy: "SearchStrategy[T]", seed: int, count: int) -> list[T]:
    """Fewer than `count` only if the strategy has no more to give."""
    drawn: list[T] = []
    _search(strategy, seed, count, drawn.append)
    return drawn[-count:]


def shrink_example(
    strategy: "SearchStrategy[T]",
    seed: int,
    count: int,
    failing: T,
    fails: Callable[[T], bool],
    attempts: int,
) -> T:
    """Shrink `failing`, which `draw_examples` gave for the same strategy, seed and count."""
    smallest = [failing]
    verdicts: dict[str, bool] = {}
    deadline = time.monotonic() + SHRINK_SECONDS / 2

    def test(example: T) -> None:
        name = repr(example)
        if not verdicts:
            if example != failing:
                return
            verdicts[name] = True
        elif name not in verdicts:
            if len(verdicts) > attempts or time.monotonic() > deadline:
                raise _Enough
            verdicts[name] = fails(example)
            if verdicts[name]:
                smallest.append(example)
        if verdicts[name]:
            raise _Fails

    with suppress(_Fails, _Enough):
        _search(strategy, seed, count, test)
    return smallest[-1]


def simplify(case: T, simpler: Callable[[T], Iterable[T]], fails: Callable[[T], bool]) -> T:
    """Take simpler cases that still fail until there is none. `simpler` must lead to an end."""
    deadline = time.monotonic() + SHRINK_SECONDS
    resume = 0
    while True:
        candidates = list(simpler(case))
        # Going on from the last success saves trying the same useless steps after each one.
        for index in (*range(resume, len(candidates)), *range(min(resume, len(candidates)))):
            if time.monotonic() > deadline:
                return case
            if fails(candidates[index]):
                case, resume = candidates[index], index
                break
        else:
            return case


def _search(strategy: "SearchStrategy[T]", seed: int, count: int, test: Callable[[T], object]) -> None:
    # Imported here because `replay` draws nothing and should start quickly.
    from unittest.mock import patch

    import hypothesis
    from hypothesis.configuration import set_hypothesis_home_dir
    from hypothesis.internal.conjecture import engine, providers
    from hypothesis.internal.constants_ast import Constants

    @hypothesis.seed(seed)
    @hypothesis.settings(
        hypothesis.settings.get_profile("default"),
        max_examples=count + WARM_UP,
        database=None,
        derandomize=False,
        deadline=None,
        phases=(hypothesis.Phase.generate, hypothesis.Phase.shrink),
        report_multiple_bugs=False,
        suppress_health_check=list(hypothesis.HealthCheck),
        verbosity=hypothesis.Verbosity.quiet,
    )
    @hypothesis.given(strategy)
    def run(example: T) -> None:
        test(example)

    set_hypothesis_home_dir(cache_root() / "hypothesis")
    with (
        # Constants from whichever modules are loaded would make a seed differ between processes.
        patch.object(providers, "_get_local_constants", Constants),
        patch.object(providers, "CONSTANTS_CACHE", {}),
        # Mutation would make four examples in five near copies of another.
        patch.object(engine.ConjectureRunner, "generate_mutations_from", lambda *_: None),
    ):
        run()
