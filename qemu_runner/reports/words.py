from qemu_runner.words import printable as printable  # ALIAS
