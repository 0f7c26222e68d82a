import sys

from qemu_runner.cli import main

sys.exit(main())
