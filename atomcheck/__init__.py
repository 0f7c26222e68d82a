"""atomcheck as a library."""
