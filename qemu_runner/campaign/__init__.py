"""Running the suites: workers, rounds of shards, their results, and the folder that keeps a hunt."""
