"""The instruction suite's speed, as ratios measured in one run: python benchmarks/speed.py"""

import argparse
import json
import multiprocessing
import os
import resource
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from itertools import count, islice
from pathlib import Path
from statistics import mean, median

import hypothesis

from cross.assembly import Assembler
from cross.concurrency.planted import PLANTS
from cross.instructions.planted import FAULTS
from model.isa import ISAS
from model.isa.outcomes import explain
from model.isa.program import Program
from model.isa.state import State
from model.strategies.programs import programs_with_state
from model.strategies.selection import Selection
from qemu_runner.campaign.run import run
from qemu_runner.cli.options import add_selection, settings_from
from qemu_runner.emulator.machines import machines
from qemu_runner.emulator.processor import Processor
from qemu_runner.findings.deviations import cause_key
from qemu_runner.settings import SUITES, Settings
from qemu_runner.suites import make_plan
from qemu_runner.suites.base import Shard
from qemu_runner.suites.instructions import planning as instructions

TOP = Path(__file__).parent.parent
CASE = TOP / "tests/regressions/instructions/riscv64-failed-sc-must-not-store.toml"


def plain_design(settings: Settings, arch: str, examples: int) -> tuple[int, int]:
    """One Hypothesis example, one compile and one QEMU process for each program and start state.

    The programs are the suite's own. Returns the programs and the operations checked.
    """
    isa, machine, toolchain = ISAS[arch], next(machines(settings, arch)), settings.toolchain(arch)
    runnable = tuple(filter(machine.runs, isa.under_test))
    totals = Counter[str]()

    @hypothesis.seed(settings.seed)
    @hypothesis.settings(
        max_examples=examples, database=None, deadline=None, suppress_health_check=list(hypothesis.HealthCheck)
    )
    @hypothesis.given(programs_with_state(Selection(isa, runnable, runnable), traps=False))
    def check(case: tuple[Program, State]) -> None:
        program, state = case
        (code,) = Assembler(toolchain, isa).assemble([program])
        with Processor(machine.emulator, toolchain) as processor:
            (observed,) = processor.run(isa, code, [state])
        execution = explain(program, state, machine.traits, observed)
        totals.update(programs=1, operations=execution.hart.operations if execution else 0)

    check()
    return totals["programs"], totals["operations"]


def shards(settings: Settings, arch: str) -> Iterator[Shard]:
    plan = instructions.make_plan(settings, arch)
    return (shard for round in count(plan.default_rounds) for shard in plan.programs(round, Counter()))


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


def timed_run(checkout: Path, options: list[str]) -> Counter[str]:
    """A whole run of that checkout's instruction suite, on one core, with QEMU and the compiler."""
    with tempfile.TemporaryDirectory() as folder:
        report, core = Path(folder, "report.json"), {min(os.sched_getaffinity(0))}
        command = ["run", "--suite=instructions", "-j1", f"--out={folder}", f"--json={report}"]
        subprocess.run(
            [sys.executable, "-m", "qemu_runner.cli", *command, *options],
            cwd=checkout,
            stdout=subprocess.DEVNULL,
            preexec_fn=partial(os.sched_setaffinity, 0, core),
        )
        figures = json.loads(report.read_text())
    return Counter({name: figures[name] for name in ("programs", "operations", "seconds")})


def against_commit(commit: str, options: list[str]) -> None:
    """Default runs, which take turns in an order that cancels a drift in the machine's speed.

    They are not cut short, since the first rounds hold longer programs than the others.
    """
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.run(["git", "archive", commit], cwd=TOP, capture_output=True, check=True).stdout
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        sums = {Path(folder): Counter[str](), TOP: Counter[str]()}
        for checkout in sums:
            timed_run(checkout, [*options, "--time=0"])  # It fills the cache.
        for checkout in (*sums, *reversed(sums)):
            sums[checkout].update(timed_run(checkout, options))
    for what in ("programs", "operations"):
        earlier, ours = (each[what] / each["seconds"] for each in sums.values())
        print(f"{what} a second on one core: {ours:,.0f}, {commit} {earlier:,.0f}, ratio {ours / earlier:.2f}")


def scaling(settings: Settings, seconds: float) -> None:
    """Whole runs, start-up included, in an order that cancels a drift in the machine's speed."""
    rates: dict[int, list[float]] = {1: [], 2: []}
    for jobs in (1, 2, 2, 1):
        start = time.perf_counter()
        operations = run(settings, jobs, seconds).operations
        rates[jobs].append(operations / (time.perf_counter() - start))
    one, two = map(mean, rates.values())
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


def replay_time() -> None:
    start = time.perf_counter()
    subprocess.run([sys.executable, "-m", "qemu_runner.cli", "replay", CASE], stdout=subprocess.DEVNULL)
    print(f"replay of one case: {time.perf_counter() - start:.2f} s")


def shrinking_times(settings: Settings, name: str, arch: str, summary: str = "") -> Iterator[float]:
    """For each cause in the default budget; or only for the first with this summary."""
    plan, causes = make_plan(settings, arch, name), set()
    for shard in (shard for round in range(plan.default_rounds) for shard in plan.shards(round, Counter())):
        for suspect in shard.run().suspects:
            key = cause_key(suspect.finding.cause, ())
            if suspect.shrink and key not in causes and summary in ("", key.summary):
                causes.add(key)
                start = time.perf_counter()
                suspect.shrink()
                yield time.perf_counter() - start
                if summary:
                    return


def shrinking(settings: Settings) -> None:
    def planted(name: str, variants: str) -> Settings:
        return replace(settings, plant=name, keywords=(variants.rstrip("*"),))

    searches = {
        "planted instruction faults": [
            (planted(name, fault.variants), "instructions", ISAS[fault.isa].arch, fault.shows_as)
            for name, fault in FAULTS.items()
        ],
        "planted atomicity faults": [
            (planted(name, plant.shows_in), "concurrency", ISAS[plant.isa].arch, "") for name, plant in PLANTS.items()
        ],
        "real faults": [(settings, name, arch, "") for name in SUITES for arch in settings.arches],
    }
    for what, each in searches.items():
        times = [seconds for search in each if search[2] in settings.arches for seconds in shrinking_times(*search)]
        if times:
            print(f"{what}: {len(times)} shrunk, median {median(times):.1f} s, longest {max(times):.1f} s")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_selection(parser)
    parser.add_argument("--commit", default="28dc913", help="the earlier commit to compare with")
    parser.add_argument(
        "--only", choices=("plain", "commit", "scaling", "memory", "replay", "shrinking"), action="append"
    )
    parser.add_argument("--seconds", type=float, default=30, help="the length of the timed runs")
    parser.set_defaults(seed=1)
    arguments = parser.parse_args()
    settings = replace(settings_from(arguments), suites=tuple(arguments.suite) or ("instructions",))
    shared = [f"--{name}={value}" for name in ("arch", "qemu") for value in getattr(arguments, name)]
    measures: dict[str, Callable[[], None]] = {
        "plain": partial(against_plain_design, settings, 4),
        "commit": partial(against_commit, arguments.commit, [*shared, f"--seed={settings.seed}"]),
        "scaling": partial(scaling, settings, arguments.seconds),
        "memory": partial(memory, settings, arguments.seconds),
        "replay": replay_time,
        "shrinking": partial(shrinking, settings),
    }
    for name in arguments.only or measures:
        measures[name]()


if __name__ == "__main__":
    main()
