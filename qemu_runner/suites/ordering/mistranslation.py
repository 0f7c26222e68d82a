from qemu_runner.suites.ordering.describe import FATAL as FATAL  # ALIAS
from qemu_runner.suites.ordering.describe import FORBIDDEN as FORBIDDEN  # ALIAS
