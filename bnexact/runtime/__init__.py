"""Threads, progress, Ctrl-C, files and the machine's limits. It knows nothing of graphs."""
