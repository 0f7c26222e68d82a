"""What several threads, or a thread and its signal handler, may make of a few shared bytes."""
