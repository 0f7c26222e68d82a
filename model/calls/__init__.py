"""Atomic functions that are called from C: the Linux kernel's, and the compilers' builtins."""
