"""Threads, compilation, progress and files: what every layer needs from the machine."""
