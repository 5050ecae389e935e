"""Writes and reads a result folder."""
