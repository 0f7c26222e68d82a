"""The local workers."""

import subprocess
import sys

LEFT_WHILE_BUSY = """
import time
from qemu_runner.campaign.workers import local_workers

with local_workers(1) as workers:
    workers.submit(time.sleep, 600)
    waiting = workers.submit(len, bytes(1_000_000))
    while not waiting.running():
        time.sleep(0.01)
"""


def test_they_can_be_left_while_a_task_waits_that_is_larger_than_a_pipe(pytestconfig):
    subprocess.run([sys.executable, "-c", LEFT_WHILE_BUSY], cwd=pytestconfig.rootpath, timeout=30, check=True)
