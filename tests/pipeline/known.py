"""A preparation taken from a simulation's truth. The shipped seed weights are made with the same one."""

from benchmarks.known import known_anatomy, known_preparation, uncorrected

__all__ = ["known_anatomy", "known_preparation", "uncorrected"]
