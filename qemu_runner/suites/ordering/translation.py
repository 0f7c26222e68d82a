"""The shard that checks an emulator's translation of fences, by running litmus tests on it."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import ClassVar

from cross.litmus import Built
from model.isa.rows import Kind
from model.isa.syntax import show
from model.memory.contracts.shapes import LOAD, STORE, Shape, witness, write
from model.memory.litmus.judge import Verdict, judge
from model.memory.litmus.parse import parse_litmus
from model.memory.litmus.report import show_state
from model.memory.litmus.test import RISCV, Litmus, State
from model.memory.rvwmo import RVWMO
from qemu_runner.emulator.guest import EmulatorDied
from qemu_runner.findings.document import write_document
from qemu_runner.findings.finding import STEM, Cause, Finding
from qemu_runner.settings import Settings
from qemu_runner.suites.base import Suspect, Tally
from qemu_runner.suites.ordering.describe import SUITE
from qemu_runner.suites.ordering.running import Runner, host_caveat
from qemu_runner.suites.search import derive_seed, draw_examples

VARIANT = "litmus tests on the emulator"
DRAWN = 24
RUNS, FEWEST_RUNS, SECONDS_EACH = 3000, 300, 0.03
"""Where a load may pass a store, an x86 host lets it in a few runs of a thousand."""
CONTROL_FACTOR = 4
NO_REORDERING = "the threads overlapped too little to show a reordering. Run it on two idle cores."


@dataclass(frozen=True)
class TranslationShard:
    settings: Settings
    arch: str
    round: int
    alone: ClassVar[bool] = True

    def run(self) -> Tally:
        from model.strategies import litmus  # A replay should not wait for Hypothesis.

        seed = derive_seed(self.settings.seed, SUITE, self.arch, self.round)
        drawn = [*litmus.store_bufferings(self.arch), *draw_examples(litmus.shapes(self.arch), seed, DRAWN)]
        control = litmus.store_then_load(self.arch, STORE, (), LOAD)
        with Runner(self.settings, self.arch) as runner:
            return run_shapes(runner, control, drawn)


def run_shapes(runner: Runner, control: Shape, shapes: Iterable[Shape], seconds: float = SECONDS_EACH) -> Tally:
    """Only shapes whose weak outcome is forbidden are worth the time. The control's is permitted."""
    tally = Tally()
    tests = {shape: parse_litmus(write(shape)) for shape in shapes if not witness(shape)}
    tests = {shape: test for shape, test in tests.items() if not runner.lacks(test)}
    unfenced, *builds = runner.build([parse_litmus(write(control)), *tests.values()])
    thorough = 0
    for shape, built in zip(tests, builds, strict=True):
        runs = RUNS if shape.first.writes and not shape.second.writes else FEWEST_RUNS
        if check(runner, built, write(shape), tally, seconds, runs) >= FEWEST_RUNS:
            thorough += 1
            tally.coverage[f"litmus shape: {built.test.name}"] += 1
    states = runner.run(unfenced, judge(unfenced.test), CONTROL_FACTOR * seconds, CONTROL_FACTOR * RUNS).states
    weak = sum(count for state, count in states.items() if unfenced.test.claim.holds(dict(state)))
    if weak and 2 * thorough >= len(tests):
        tally.checked[VARIANT] += thorough
    else:
        tally.inconclusive[VARIANT] = NO_REORDERING
    tally.coverage["litmus control: reordered"] += weak
    tally.remarks.append(f"ordering: {host_caveat()}")
    return tally


def check(runner: Runner, built: Built, text: str, tally: Tally, seconds: float, most_runs: int = 0) -> int:
    """Returns how often the test ran."""
    test, emulator = built.test, runner.machine.emulator
    verdict = _judge(test)
    try:
        observed = runner.run(built, verdict, seconds, most_runs)
    except EmulatorDied as death:
        subject = _subject(test, None)
        runs, summary, lines = 0, "made the emulator hang or die", [f"On {emulator}: {death}."]
    else:
        runs = observed.states.total()
        tally.programs += 1
        tally.operations += runs * sum(bool(i.variant.feature) for p in test.programs for i in p.instructions)
        if verdict.loops or not observed.unexplained:
            return runs
        subject = _subject(test, observed.unexplained[0])
        summary, lines = "showed a state that the model forbids", [f"On {emulator}, in {runs:,} runs:"]
        lines += [f"  {observed.states[s]:,} times {show_state(test, s)}" for s in observed.unexplained]
    case = {"arch": emulator.arch, "suite": SUITE, "litmus": text}
    options = " --zalasr" * (test.dialect is RISCV)
    finding = Finding(
        Cause(emulator.arch, SUITE, subject, subject, summary, (), emulator.tools, "litmus test"),
        (VARIANT,),
        f"Every final state must be one that {test.dialect.model.name} permits.",
        "\n".join([*text.splitlines(), "", *lines]),
        write_document(f"{subject} {summary}.", case),
        {".litmus": text},
        (f"atomcheck litmus --run{options} {STEM}.litmus",),
    )
    tally.suspects.append(Suspect(finding))
    return runs


def _subject(test: Litmus, state: State | None) -> str:
    """The fence of P0 that forbids the state; or its accesses, if they do so without one."""
    program = test.programs[0]
    for n in reversed(range(len(program))):
        if program.instructions[n].variant.kind is Kind.FENCE:
            if state in _judge(replace(test, programs=(program.without(n), *test.programs[1:]))).states:
                return show(program.instructions[n])
            program = program.without(n)
    return "; ".join(each.variant.mnemonic for each in program.instructions if each.variant.access)


def _judge(test: Litmus) -> Verdict:
    """An `lw.aq` that runs is Zalasr's."""
    return judge(test, RVWMO if test.dialect is RISCV else None)
