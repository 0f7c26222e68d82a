"""The instruction suite's speed, as ratios measured in one run: python benchmarks/speed.py"""

import argparse
import multiprocessing
import os
import resource
import subprocess
import sys
import time
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from itertools import count, islice
from pathlib import Path
from statistics import median

import hypothesis
from hypothesis import strategies as st

from cross.assembly import Assembler
from cross.instructions.planted import FAULTS
from model.isa import ISAS
from model.isa.outcomes import explain
from model.isa.rows import Variant
from model.strategies.idioms import Palette, idioms_of
from model.strategies.programs import Focus, Sketch, build, sketches
from model.strategies.states import StateMaker
from qemu_runner.campaign.run import run
from qemu_runner.cli.options import add_selection, settings_from
from qemu_runner.emulator.machines import machines
from qemu_runner.emulator.processor import Processor
from qemu_runner.settings import Settings
from qemu_runner.suites.instructions.planning import make_plan
from qemu_runner.suites.instructions.shard import InstructionShard

CASE = Path(__file__).parent.parent / "tests/regressions/instructions/riscv64-failed-sc-must-not-store.toml"


def plain_design(settings: Settings, arch: str, examples: int) -> tuple[int, int]:
    """One Hypothesis example, one compile and one QEMU process for each program and start state.

    The programs are the suite's own. Returns the programs and the operations checked.
    """
    isa, machine, toolchain = ISAS[arch], next(machines(settings, arch)), settings.toolchain(arch)
    runnable = tuple(filter(machine.runs, isa.under_test))
    palette, maker, totals = Palette(isa, runnable, runnable), StateMaker(isa, settings.seed), Counter[str]()

    @hypothesis.seed(settings.seed)
    @hypothesis.settings(
        max_examples=examples, database=None, deadline=None, suppress_health_check=list(hypothesis.HealthCheck)
    )
    @hypothesis.given(sketches(), st.sampled_from(runnable))
    def check(sketch: Sketch, variant: Variant) -> None:
        program, layout = build(sketch, Focus(variant, idioms_of(variant)[0]), palette)
        (code,), (state,) = Assembler(toolchain, isa).assemble([program]), maker.states(layout, sketch.focus, 1)
        with Processor(machine.emulator, toolchain) as processor:
            (observed,) = processor.run(isa, code, [state])
        execution = explain(program, state, machine.traits, observed)
        totals.update(programs=1, operations=execution.hart.operations if execution else 0)

    check()
    return totals["programs"], totals["operations"]


def shards(settings: Settings, arch: str) -> Iterator[InstructionShard]:
    plan = make_plan(settings, arch)
    return (shard for round in count(1) for shard in plan.shards(round, Counter()))


def against_plain_design(settings: Settings, turns: int) -> None:
    """The two take turns on one core, QEMU and the compiler included."""
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})
    sums = {"plain design": Counter[str](), "atomcheck": Counter[str]()}
    for arch in settings.arches:
        plain_design(settings, arch, 1)
        for turn, shard in enumerate(islice(shards(settings, arch), turns)):
            start = time.perf_counter_ns()
            programs, operations = plain_design(replace(settings, seed=settings.seed + turn), arch, 50)
            middle = time.perf_counter_ns()
            tally = shard.run()
            sums["plain design"].update(programs=programs, operations=operations, ns=middle - start)
            sums["atomcheck"].update(
                programs=tally.programs, operations=tally.operations, ns=time.perf_counter_ns() - middle
            )
    os.sched_setaffinity(0, cores)
    for what in ("operations", "programs"):
        plain, ours = (1e9 * each[what] / each["ns"] for each in sums.values())
        print(f"{what} a second on one core: {ours:,.0f}, plain design {plain:,.0f}, ratio {ours / plain:.1f}")


def scaling(settings: Settings, seconds: float) -> None:
    rates = []
    for jobs in (1, 2):
        start = time.perf_counter()
        operations = run(settings, jobs, seconds).operations
        rates.append(operations / (time.perf_counter() - start))
    one, two = rates
    print(f"operations a second in a whole run: one worker {one:,.0f}, two {two:,.0f}, ratio {two / one:.2f}")


def peak_megabytes(settings: Settings, seconds: float) -> float:
    run(settings, 1, seconds)
    return resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024


def memory(settings: Settings, seconds: float) -> None:
    peaks = []
    for length in (seconds, 10 * seconds):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
            peaks.append(fresh.submit(peak_megabytes, settings, length).result())
    print(f"largest process: {peaks[0]:.0f} MB, ten times as long {peaks[1]:.0f} MB, ratio {peaks[1] / peaks[0]:.2f}")


def latency(settings: Settings) -> None:
    start = time.perf_counter()
    subprocess.run([sys.executable, "-m", "qemu_runner.cli", "replay", CASE], stdout=subprocess.DEVNULL)
    print(f"replay of one case: {time.perf_counter() - start:.2f} s")
    times = []
    for fault in list(FAULTS)[::8]:
        planted = islice(shards(replace(settings, plant=fault), ISAS[FAULTS[fault].isa].arch), 8)
        suspects = (each for shard in planted for each in shard.run().suspects)
        suspect = next((each for each in suspects if each.finding.cause.summary == FAULTS[fault].shows_as), None)
        if suspect and suspect.shrink:
            start = time.perf_counter()
            suspect.shrink()
            times.append(time.perf_counter() - start)
    print(f"shrinking {len(times)} planted faults: median {median(times):.1f} s, longest {max(times):.1f} s")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_selection(parser)
    parser.add_argument("--only", choices=("plain", "scaling", "memory", "latency"), action="append")
    parser.add_argument("--seconds", type=float, default=30, help="the length of the timed runs")
    parser.set_defaults(seed=1)
    arguments = parser.parse_args()
    settings = replace(settings_from(arguments), suites=tuple(arguments.suite) or ("instructions",))
    measures = {
        "plain": partial(against_plain_design, settings, 4),
        "scaling": partial(scaling, settings, arguments.seconds),
        "memory": partial(memory, settings, arguments.seconds),
        "latency": partial(latency, settings),
    }
    for name in arguments.only or measures:
        measures[name]()


if __name__ == "__main__":
    main()
