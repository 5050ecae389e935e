"""Writes and reads a result folder. `document` defines result.json."""
