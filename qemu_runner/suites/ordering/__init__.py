"""The ordering suite: compiled code against its contracts, and the emulator against the memory models."""
