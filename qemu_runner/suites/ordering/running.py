"""Runs litmus tests on an emulator, and holds the states that it shows against the model."""

import platform
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple, Self

from cross import litmus
from cross.assembly import Assembler
from cross.errors import CannotTest
from model.isa import ISAS
from model.memory.litmus.judge import Verdict
from model.memory.litmus.test import Litmus, State
from qemu_runner.emulator.guest import Guest
from qemu_runner.emulator.machines import machines, remedy_for
from qemu_runner.settings import Settings


class Observed(NamedTuple):
    states: Counter[State]
    verdict: Verdict

    @property
    def unexplained(self) -> list[State]:
        """They are forbidden, unless the verdict was cut short in a loop."""
        return [state for state in self.states if state not in self.verdict.states]


def host_caveat() -> str:
    host = platform.machine()
    if host in ("x86_64", "i686", "s390x"):
        return f"An {host} host lets only a load pass an earlier store, so no other missing fence can show here."
    return f"A run shows only the reorderings that this {host} host makes. Seeing none proves nothing."


class Runner:
    def __init__(self, settings: Settings, arch: str) -> None:
        toolchain = settings.toolchain(arch)
        self.machine = next(machines(settings, arch))
        self.assembler = Assembler(toolchain, ISAS[arch])
        self.guest = Guest(self.machine.emulator, litmus.server(toolchain))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.guest.close()

    def lacks(self, test: Litmus) -> str | None:
        """The feature that the test needs and the emulator has not."""
        variants = (each.variant for program in test.programs for each in program.instructions)
        return next((v.feature.name for v in variants if v.feature and not self.machine.runs(v)), None)

    def build(self, tests: Sequence[Litmus]) -> list[litmus.Built]:
        if feature := next(filter(None, map(self.lacks, tests)), None):
            raise CannotTest(remedy_for(self.machine.emulator, feature))
        return litmus.build(self.assembler, tests)

    def run(self, built: litmus.Built, verdict: Verdict, seconds: float, runs: int = 0) -> Observed:
        """Raises EmulatorDied."""
        return Observed(built.states(self.guest.ask(built.request(seconds, runs), seconds + 30)), verdict)
