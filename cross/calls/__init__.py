"""C that calls atomic functions, and the implementations that it is built against."""
