"""Comparing the code that two kernel trees generate, and what it does."""
