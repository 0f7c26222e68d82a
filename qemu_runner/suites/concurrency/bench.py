"""Runs trials on the guests of one build, and says what they came to."""

from collections import Counter
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import asdict, dataclass
from typing import NamedTuple

from cross.concurrency.protocol import Effort, Observation, pack_request, unpack_answer
from model.concurrency import histories
from model.concurrency.contention import Habit, habit, turns
from model.concurrency.judge import Verdict, judge
from model.concurrency.operations import Company, Operation
from model.concurrency.trials import Fault, Form, Result, Trial, Violation
from qemu_runner.emulator.command import Emulator
from qemu_runner.emulator.guest import EmulatorDied, Guest
from qemu_runner.suites.concurrency.builds import Build

EFFORTS = {
    (Form.HISTORY, False): Effort(overlaps=48, seconds=0.1),
    (Form.HISTORY, True): Effort(overlaps=96, seconds=0.5),
    (Form.CONTENTION, False): Effort(overlaps=200, seconds=0.04),
    (Form.CONTENTION, True): Effort(overlaps=160, seconds=0.5),
    (Form.SCRIPT, False): Effort(overlaps=2, seconds=0),
    (Form.SCRIPT, True): Effort(overlaps=2, seconds=0),
}
"""By form, and by whether the company is interrupts."""
TEARING = 5
"""Times the effort, for a history that starts with an operation that may tear: its window is narrow."""
HARDER = 8
ENOUGH = 1 / 3
"""A trial that reached less than this share of the overlaps that it wanted is inconclusive."""
SILENCES = (10.0, 30.0)
"""Seconds. The guest sees a deadlock itself, by processor time, unless the emulator as a whole is stuck."""
MOST_DEATHS = 3
"""Each may take seconds, and one fault can kill hundreds of trials."""
MOST_TRIALS_A_REQUEST = 1000
LONE_MEMORIES = 12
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
        attempts, overlaps, _ = self.observation
        return (
            attempts > 0 if self.trial.form is Form.SCRIPT else overlaps >= ENOUGH * usual_effort(self.trial).overlaps
        )

    @property
    def operations(self) -> int:
        if self.trial.form is Form.CONTENTION:
            return sum(sum(turns(self.trial, each)) for each in self.observation.results) * len(self.trial.threads[0])
        return self.observation.attempts * len(self.trial.steps)


class Bench(ExitStack):
    def __init__(self, build: Build) -> None:
        super().__init__()
        self.build = build
        self.deaths: list[str] = []
        # A guest for each company, since QEMU never forgets that there was a thread or a shared mapping.
        self._guests = {each: self.enter_context(Guest(emulator_for(build, each), build.elf)) for each in Company}

    @property
    def gave_up(self) -> bool:
        return len(self.deaths) >= MOST_DEATHS

    def run(self, trials: Sequence[Trial], seconds: float, scale: float = 1) -> list[Run]:
        """In the order given. Those for which the time does not suffice come back with no attempt made."""
        runs = [Run(trial) for trial in trials]
        batches: dict[tuple[Company, int], list[int]] = {}
        for index, trial in enumerate(trials):
            batches.setdefault((trial.company, len(trial.threads)), []).append(index)
        for waiting in batches.values():
            while waiting and not self.gave_up:
                batch = [trials[index] for index in waiting[:MOST_TRIALS_A_REQUEST]]
                done = self._ask(batch, seconds * max(0.2, len(batch) / len(trials)), scale)
                for index, run in zip(waiting, done, strict=False):
                    runs[index] = run
                waiting = waiting[len(done) :]
        return runs

    def insist(self, trial: Trial, tries: int, failures: int = 1) -> Run:
        """Tries harder and again, until it has failed this often. The counts are of all the tries."""
        attempts, overlaps, results = 0, 0, Counter[Result]()
        for _ in range(tries):
            (run,) = self.run([trial], seconds=1, scale=HARDER)
            attempts += run.observation.attempts
            overlaps += run.observation.overlaps
            results += run.observation.results
            verdict = run.verdict if run.verdict and not run.verdict.result else judge(trial, results)
            if verdict and (verdict.times >= failures or not verdict.result):
                break
        return Run(trial, Observation(attempts, overlaps, results), verdict)

    def wrong_by_itself(self, trial: Trial) -> Operation | None:
        """An operation of the trial that breaks the model with no other thread about."""
        if trial.form is Form.SCRIPT or (trial.form is Form.CONTENTION and habit(trial.threads[0]) is Habit.LOCK):
            return None
        lone = histories.lone_steps(trial._replace(form=Form.HISTORY, company=Company.THREADS), LONE_MEMORIES)
        return next((run.trial.steps[0].operation for run in self.run(lone, 60.0, scale=0) if run.verdict), None)

    def _ask(self, trials: list[Trial], seconds: float, scale: float) -> list[Run]:
        """Stops after a trial that kills the guest."""
        efforts = (Effort(round(scale * overlaps), scale * time) for overlaps, time in map(usual_effort, trials))
        request = pack_request(list(zip(trials, efforts, strict=True)), self.build.indices, seconds)
        for silence in SILENCES:
            try:
                answer, death = self._guests[trials[0].company].ask(request, silence), None
                break
            except EmulatorDied as error:
                answer, death = error.answer, error
                if not death.hung:
                    break
        observations = zip(trials, unpack_answer(trials, answer), strict=False)
        runs = [Run(trial, seen, judge(trial, seen.results)) for trial, seen in observations]
        if death is None or len(runs) == len(trials):
            return runs + [Run(trial) for trial in trials[len(runs) :]]
        self.deaths.append(death.message)
        fatal = trials[len(runs)]
        fault = Fault.DEADLOCK if death.hung or "guest: deadlock" in death.message else Fault.CRASH
        culprit, *others = dict.fromkeys(step.operation for step in fatal.steps)
        violation = Violation(fault, culprit, f"The guest ended: {death}.", suspects=tuple(others))
        return [*runs, Run(fatal, Observation(1, 0, Counter()), Verdict(violation, None, 1))]
