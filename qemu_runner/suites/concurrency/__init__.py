"""The concurrency suite: atomicity between threads, between processes and under interrupts."""
