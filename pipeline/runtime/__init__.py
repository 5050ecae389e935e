"""Threads, child processes, atomic file writes, the cache and progress reports."""
