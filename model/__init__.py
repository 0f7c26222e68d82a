"""What must happen: pure-Python semantics, and the strategies that draw programs."""
