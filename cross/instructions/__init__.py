"""The guest of the instruction suite: its protocol, its reproducers, and faults to plant in its code."""
