"""An operation that is wrong even in one thread is reported by its own suite, whether or not that was selected."""

from collections import Counter
from collections.abc import Collection
from dataclasses import replace

from model.calls.rows import Row
from model.concurrency.operations import Operation
from qemu_runner.settings import Settings
from qemu_runner.suites import suite
from qemu_runner.suites.base import Suspect
from qemu_runner.suites.concurrency.builds import Build

MOST_REFERRED = 4
"""More would only repeat the same fault."""


def refer(settings: Settings, build: Build, wrong: Collection[Operation]) -> list[Suspect]:
    name = build.name.partition("/")[0]
    if not wrong or (name in settings.suites and not settings.keywords):
        return []
    keywords = tuple(word for operation in list(wrong)[:MOST_REFERRED] for word in _keywords(operation))
    plan = suite(name).plan(replace(settings.with_one_compiler(build.arch), keywords=keywords, only=None), build.arch)
    return [suspect for shard in plan.shards(0, Counter()) for suspect in shard.run().suspects]


def _keywords(operation: Operation) -> list[str]:
    if isinstance(operation.code, Row):
        return [f"{operation.code.name}/"]
    return [variant.name for variant in operation.atomics] or [operation.name]
