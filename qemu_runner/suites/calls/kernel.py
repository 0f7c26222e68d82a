"""The `kernel` suite: the atomics of a Linux tree, or of the bundled headers."""

from functools import partial

from qemu_runner.suites.calls.planning import make_plan
from qemu_runner.suites.calls.replay import replay_case

plan = partial(make_plan, "kernel")
replay = partial(replay_case, "kernel")
