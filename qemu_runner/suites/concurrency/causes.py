from qemu_runner.suites.concurrency.describe import UNPROVEN_SUBJECT as UNPROVEN_SUBJECT  # ALIAS
