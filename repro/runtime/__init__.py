"""Threads, memory, progress, time limits and compiled loops."""
