"""The guest of the concurrency suite: its operations as source, its protocol, and its reproducers."""
