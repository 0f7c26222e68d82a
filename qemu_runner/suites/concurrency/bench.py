"""Runs trials on the guests of one build, and says what they came to."""

import time
from collections import Counter
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import asdict, dataclass
from typing import NamedTuple

from cross.concurrency.protocol import Effort, Observation, pack_request, unpack_answer
from model.concurrency.contention import turns
from model.concurrency.judge import Verdict, judge
from model.concurrency.operations import NOTHING, Company, Operation
from model.concurrency.trials import Fault, Form, Step, Trial, Violation
from qemu_runner.emulator.command import Emulator
from qemu_runner.emulator.guest import EmulatorDied, Guest
from qemu_runner.suites.concurrency.builds import Build

EFFORTS = {
    (Form.HISTORY, False): Effort(overlaps=48, seconds=0.1),
    (Form.HISTORY, True): Effort(overlaps=96, seconds=0.5),
    (Form.CONTENTION, False): Effort(overlaps=200, seconds=0.1),
    (Form.CONTENTION, True): Effort(overlaps=160, seconds=0.5),
    (Form.SCRIPT, False): Effort(overlaps=2, seconds=0),
    (Form.SCRIPT, True): Effort(overlaps=2, seconds=0),
}
"""By form, and by whether the company is interrupts."""
TEARING = 5
"""Times the effort, for a history that starts with an operation that may tear: its window is narrow."""
LONGEST_TRIAL = 0.5
"""Seconds, however hard it is tried."""
ENOUGH = 1 / 3
"""A trial that reached less than this share of the overlaps that it wanted is inconclusive."""
FIRST_SILENCE, SECOND_SILENCE, LONGEST_START = 1.5, 2.5, 5.0
"""Seconds. A guest that gets on says so several times a second, and sees a deadlock of its threads itself."""
SLOWNESS = 20
"""The second silence lasts longer by this many times what a new guest needed for an empty trial."""
MOST_CRASHES = 3
"""One fault can kill hundreds of trials."""
MOST_TRIALS_A_REQUEST = 1000
ONE_INSTRUCTION_A_BLOCK = {"QEMU_SINGLESTEP": "1", "QEMU_ONE_INSN_PER_TB": "1"}
"""The old name and the new. QEMU takes signals only between blocks, so this lets one land anywhere."""


@dataclass(frozen=True)
class Stepping(Emulator):
    @property
    def environment(self) -> dict[str, str]:
        return super().environment | ONE_INSTRUCTION_A_BLOCK

    def shell_line(self, elf: str) -> str:
        return "".join(f"{name}={value} " for name, value in ONE_INSTRUCTION_A_BLOCK.items()) + super().shell_line(elf)


def emulator_for(build: Build, company: Company) -> Emulator:
    emulator = build.machine.emulator
    return Stepping(**asdict(emulator)) if company is Company.INTERRUPTS and emulator.version else emulator


def usual_effort(trial: Trial) -> Effort:
    effort = EFFORTS[trial.form, trial.company is Company.INTERRUPTS]
    tears = trial[:2] == (Form.HISTORY, Company.THREADS) and trial.steps[0].operation.may_tear
    return effort._replace(overlaps=TEARING * effort.overlaps) if tears else effort


class Run(NamedTuple):
    trial: Trial
    observation: Observation = Observation(0, 0, Counter())
    verdict: Verdict | None = None

    @property
    def conclusive(self) -> bool:
        if self.trial.form is Form.SCRIPT:
            return self.observation.attempts > 0
        return self.observation.overlaps >= ENOUGH * usual_effort(self.trial).overlaps

    @property
    def died(self) -> bool:
        """Whether it hung or crashed."""
        return bool(self.verdict and not self.verdict.result)

    @property
    def on_one_core(self) -> bool:
        """Whether it needs a second core, and the guest was told that it has none."""
        return self.observation.cores == 1 and self.trial.company is not Company.INTERRUPTS

    @property
    def violation(self) -> Violation:
        assert self.verdict
        return self.verdict.violation

    @property
    def rarity(self) -> int:
        """Overlaps for each failure. An attempt at contention holds thousands, and may have failed in any."""
        attempts, overlaps = self.observation[:2]
        times = self.verdict.times if self.verdict else 0
        return overlaps // max(times, 1) if times < attempts else 1

    @property
    def operations(self) -> int:
        if self.trial.form is Form.CONTENTION:
            return sum(sum(turns(self.trial, each)) for each in self.observation.results) * len(self.trial.threads[0])
        return self.observation.attempts * len(self.trial.steps)

    def accusing(self, culprit: Operation | None) -> "Run":
        """The same failure, laid at the door of one operation; or with None, of all that took part."""
        assert self.verdict
        verdict = self.verdict
        if culprit and self.trial.form is Form.HISTORY and not self.died:
            verdict = judge(self.trial, self.observation.results, culprit) or verdict
        blamed = culprit or verdict.violation.culprit
        others = () if culprit else tuple(each for each in self.trial.operations if each is not blamed)
        violation = verdict.violation._replace(culprit=blamed, suspects=others)
        return self._replace(verdict=verdict._replace(violation=violation))


class Bench(ExitStack):
    def __init__(self, build: Build) -> None:
        super().__init__()
        self.build = build
        self.crashes = self.hangs = 0
        self.stuck = False
        """Whether the emulator as a whole has hung, and not only the threads in it."""
        self._silence = FIRST_SILENCE
        # A guest for each company, since QEMU never forgets that there was a thread or a shared mapping.
        self._guests = {each: self.enter_context(Guest(emulator_for(build, each), build.elf)) for each in Company}

    @property
    def gave_up(self) -> bool:
        return self.hangs > 0 or self.crashes >= MOST_CRASHES

    def run(self, trials: Sequence[Trial], seconds: float, scale: float = 1) -> list[Run]:
        """In the order given. Those that the time did not suffice for, or that follow a hang, have no attempt."""
        runs = [Run(trial) for trial in trials]
        hangs, crashes = self.hangs, self.crashes
        batches: dict[tuple[Company, int], list[int]] = {}
        for index, trial in enumerate(trials):
            batches.setdefault((trial.company, len(trial.threads)), []).append(index)
        for waiting in batches.values():
            while waiting and self.hangs == hangs and self.crashes < crashes + MOST_CRASHES:
                batch = [trials[index] for index in waiting[:MOST_TRIALS_A_REQUEST]]
                done = self._ask(batch, seconds * max(0.2, len(batch) / len(trials)), scale)
                for index, run in zip(waiting, done, strict=False):
                    runs[index] = run
                waiting = waiting[len(done) :]
        return runs

    def insist(self, trial: Trial, overlaps: int, seconds: float, failures: int) -> Run:
        """Tries until it has failed this often, has had these seconds, or is quiet after these overlaps."""
        total, deadline, scale = Run(trial), time.monotonic() + seconds, 8
        while True:
            (run,) = self.run([trial], seconds, scale)
            if run.died:
                return run
            before, now = total.observation, run.observation
            results = before.results + now.results
            seen = Observation(before.attempts + now.attempts, before.overlaps + now.overlaps, results, now.cores)
            total = Run(trial, seen, judge(trial, results) if run.verdict else total.verdict)
            failed = total.verdict and total.verdict.times >= failures
            quiet = not run.verdict and seen.overlaps >= overlaps
            if failed or quiet or trial.form is Form.SCRIPT or time.monotonic() > deadline:
                return total
            if not run.verdict:
                scale = min(2 * scale, 64)

    def _ask(self, trials: list[Trial], seconds: float, scale: float) -> list[Run]:
        """Stops at a trial that kills the guest, and leaves it out if it is to be tried again."""
        efforts = [
            Effort(round(scale * overlaps), min(scale * limit, LONGEST_TRIAL))
            for overlaps, limit in map(usual_effort, trials)
        ]
        request = pack_request(list(zip(trials, efforts, strict=True)), self.build.indices, seconds)
        try:
            answer, death = self._guests[trials[0].company].ask(request, self._silence), None
        except EmulatorDied as error:
            answer, death = error.answer, error
        observations = zip(trials, unpack_answer(trials, answer), strict=False)
        runs = [Run(trial, seen, judge(trial, seen.results)) for trial, seen in observations]
        if death is None or len(runs) == len(trials):
            return runs + [Run(trial) for trial in trials[len(runs) :]]
        fatal = trials[len(runs)]
        if death.hung and self._silence == FIRST_SILENCE:
            # A busy machine may stall anything once.
            self._allow_for_the_machine(fatal)
            return runs
        self.stuck |= death.hung
        if death.hung or "guest: deadlock" in death.message:
            self.hangs += 1
            fault, story = Fault.DEADLOCK, "It never ends."
        else:
            self.crashes += 1
            fault, story = Fault.CRASH, f"The emulator ended: {death}."
        culprit, *others = fatal.operations
        violation = Violation(fault, culprit, story, suspects=tuple(others))
        return [*runs, Run(fatal, Observation(1, 0, Counter()), Verdict(violation, None, 1))]

    def _allow_for_the_machine(self, silent: Trial) -> None:
        """Times the same company doing nothing. If even that hangs, no operation is to blame."""
        empty = silent._replace(form=Form.HISTORY, threads=((Step(NOTHING, 0),),) * len(silent.threads))
        request, began = pack_request([(empty, Effort(0, 0))], self.build.indices, LONGEST_START), time.monotonic()
        try:
            self._guests[silent.company].ask(request, LONGEST_START)
        except EmulatorDied:
            self.hangs, self.stuck = self.hangs + 1, True
        self._silence = SECOND_SILENCE + SLOWNESS * (time.monotonic() - began)
