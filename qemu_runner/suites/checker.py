"""What the checkers of all suites share: the machine that has what a program needs, and the guests that run on it."""

from collections.abc import Iterable, Set
from typing import Self

from cross.errors import CannotTest
from qemu_runner.emulator.guest import EmulatorDied, Guest
from qemu_runner.emulator.machines import Machine, machines, remedy_for
from qemu_runner.settings import Settings


class BaseChecker:
    """A guest starts with its first request, so a checker that was closed can be used again."""

    guests: Iterable[Guest]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        for guest in self.guests:
            guest.close()


def is_hang(death: EmulatorDied) -> bool:
    """Whether the emulator hung, or the guest gave up because its threads or a call made no progress."""
    return death.hung or "guest: deadlock" in death.message or "guest: out of patience" in death.message


def why_cannot_run(needs: Set[str], machine: Machine) -> str | None:
    """Those of the extensions that the CPU lacks, with the remedy."""
    lacking = needs - machine.features
    return remedy_for(machine.emulator, " and ".join(sorted(lacking))) if lacking else None


def machine_with(needs: Set[str], settings: Settings, arch: str, cpu: str | None = None) -> Machine:
    """The first that has these extensions, beginning with `cpu`. Raises CannotTest if none has."""
    for machine in machines(settings, arch, cpu):
        if needs <= machine.features:
            return machine
    raise CannotTest(why_cannot_run(needs, next(machines(settings, arch, cpu))))
