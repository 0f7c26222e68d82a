"""The shard that checks an emulator's translation of fences, by running litmus tests on it."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import ClassVar

from cross.litmus import Built
from model.memory.contracts.shapes import LOAD, STORE, Shape, witness, write
from model.memory.litmus.judge import judge
from model.memory.litmus.parse import parse_litmus
from qemu_runner.settings import Settings
from qemu_runner.suites.base import Suspect, Tally
from qemu_runner.suites.ordering.describe import SUITE
from qemu_runner.suites.ordering.mistranslation import VARIANT, describe_death, describe_forbidden, model_for
from qemu_runner.suites.ordering.running import SURVEY, Death, Effort, Observed, Runner, host_caveat
from qemu_runner.suites.search import derive_seed, draw_examples

DRAWN = 24
OBSERVER = 1
"""The thread of a shape that has a full fence between plain accesses."""


@dataclass(frozen=True)
class TranslationShard:
    settings: Settings
    arch: str
    round: int
    effort: Effort = SURVEY
    alone: ClassVar[bool] = True

    def run(self) -> Tally:
        from model.strategies import litmus  # A replay should not wait for Hypothesis.

        seed = derive_seed(self.settings.seed, SUITE, self.arch, self.round)
        drawn = [*litmus.store_bufferings(self.arch), *draw_examples(litmus.shapes(self.arch), seed, DRAWN)]
        fenced = litmus.store_then_load(self.arch, STORE, litmus.fences(self.arch)[0], LOAD)
        with Runner(self.settings, self.arch) as runner:
            return run_shapes(runner, fenced, drawn, self.effort)


def run_shapes(runner: Runner, fenced: Shape, shapes: Iterable[Shape], effort: Effort) -> Tally:
    """`fenced` has the observer's fence in both threads. It goes first, for every other test relies on that fence.

    Only shapes whose weak outcome is forbidden are worth the time. The variant is checked only if all of them are.
    """
    tally, doubt = Tally(remarks=[f"ordering: {host_caveat()}"]), ""
    texts = [write(shape) for shape in dict.fromkeys((fenced, *shapes)) if not witness(shape)]
    tests = {text: test for text in texts if not runner.lacks(test := parse_litmus(text))}
    if texts[0] not in tests:
        return Tally(unjudged={VARIANT: "the emulator does not run the full fence, which every test needs."})
    for text, built in zip(tests, runner.build(list(tests.values())), strict=True):
        is_first = text == texts[0]
        result = check(runner, built, text, tally, effort, None if is_first else OBSERVER)
        if isinstance(result, Death) or (is_first and result.forbidden):
            tally.unjudged[VARIANT] = "the other litmus tests were left out, for they would fail in the same way."
            return tally
        if result.doubt:  # One short look at each of the others may still find a fault.
            doubt, effort = doubt or result.doubt, effort._replace(seconds=0)
        else:
            tally.coverage[f"litmus shape: {built.test.name}"] += 1
    if doubt:
        tally.inconclusive[VARIANT] = doubt
    else:
        tally.checked[VARIANT] += len(tests)
    return tally


def check(
    runner: Runner, built: Built, text: str, tally: Tally, effort: Effort, trusted: int | None = None
) -> Observed | Death:
    """Runs one test, and adds its counts and findings to the tally. `trusted` is a thread that is known to be sound."""
    test = built.test
    result = runner.race(built, judge(test, model_for(test)), effort)
    tally.programs += 1
    if isinstance(result, Death):
        tally.suspects.append(Suspect(describe_death(runner, result, text)))
        return result
    atomics = sum(bool(each.variant.feature) for program in test.programs for each in program.instructions)
    tally.operations += result.states.total() * atomics
    tally.coverage["litmus control: reordered"] += result.reorderings
    tally.suspects += map(Suspect, describe_forbidden(runner, test, result, text, trusted))
    return result
