"""A user's Linux tree: configuring it from outside, and building its atomics into user-mode programs."""
