"""The `builtins` suite: the compilers' `__sync` and `__atomic` builtins."""

from functools import partial

from qemu_runner.suites.calls.planning import make_plan
from qemu_runner.suites.calls.replay import replay_case

plan = partial(make_plan, "builtins")
replay = partial(replay_case, "builtins")
