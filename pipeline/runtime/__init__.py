"""Threads, child processes, the cache and progress reports."""
