"""What is drawn: programs, operands and values.

Each generator takes a `Random`. Hypothesis supplies it, through `st.randoms()`, so that every answer is a choice
that the shrinker can lower. A generator therefore lists its simplest option first, and never asks for a float.
Given an ordinary `Random`, the same generator expands a seed into bulk values.
"""
