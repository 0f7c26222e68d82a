"""The `builtins` suite: the compilers' `__sync` and `__atomic` builtins."""

from functools import partial

from qemu_runner.settings import Settings
from qemu_runner.suites.base import Plan
from qemu_runner.suites.calls.replay import replay_case


def plan(settings: Settings, arch: str) -> Plan:
    from qemu_runner.suites.calls.planning import make_plan  # A replay should not wait for Hypothesis.

    return make_plan("builtins", settings, arch)


replay = partial(replay_case, "builtins")
