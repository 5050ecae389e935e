"""Threads, settings of processes, atomic file writes, the cache and progress reports."""
