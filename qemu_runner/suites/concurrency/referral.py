"""What does not build, or is wrong even in one thread, is reported by its own suite, selected or not."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace

from cross.errors import CannotTest
from model.calls.rows import Row
from model.concurrency.operations import Operation
from qemu_runner.settings import Settings
from qemu_runner.suites import make_plan
from qemu_runner.suites.base import Tally
from qemu_runner.suites.concurrency.builds import Build

MOST_REFERRED = 4
"""More would only repeat the same fault."""


@dataclass(frozen=True)
class Referral:
    settings: Settings
    arch: str
    suite: str
    keywords: tuple[str, ...]

    def run(self) -> Tally:
        """Only the findings count here."""
        settings = replace(self.settings.with_one_compiler(self.arch), keywords=self.keywords, only=None)
        shards = make_plan(settings, self.arch, self.suite).shards(0, Counter())
        return Tally(suspects=[suspect for shard in shards for suspect in shard.run().suspects])


@dataclass(frozen=True)
class Obstacle:
    """A build that failed as a whole. The others still run."""

    problem: str

    def run(self) -> Tally:
        raise CannotTest(self.problem)


def referrals(settings: Settings, build: Build, operations: Iterable[Operation]) -> list[Referral]:
    """None if the run reaches them in their own suite anyway."""
    name = build.name.partition("/")[0]
    keywords = tuple(word for operation in list(operations)[:MOST_REFERRED] for word in _keywords(operation))
    if not keywords or (name in settings.suites and not settings.keywords):
        return []
    return [Referral(settings, build.arch, name, keywords)]


def _keywords(operation: Operation) -> list[str]:
    if isinstance(operation.code, Row):
        return [f"{operation.code.name}/"]
    return [variant.name for variant in operation.atomics] or [operation.name]
