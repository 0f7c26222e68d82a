"""Hypothesis strategies that draw programs, and the start states that go with them."""
