"""Litmus tests in herd7's format: `parse` reads one, `judge` enumerates it, and `shapes` writes new ones."""
