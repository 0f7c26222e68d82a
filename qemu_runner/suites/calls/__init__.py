"""The `kernel` and `builtins` suites, which differ only in whose functions they call."""
