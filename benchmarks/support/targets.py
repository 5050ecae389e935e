"""Prints each measured figure beside its target, and fails at the end if one was missed."""

import sys


class Targets:
    """Counts the targets that one benchmark misses."""

    def __init__(self) -> None:
        self._missed = 0

    def check(self, what: str, measured: str, met: bool) -> None:
        """Print a target, the measured figure, and whether the target was met."""
        print(f"{'met   ' if met else 'MISSED'}  {what}: {measured}", flush=True)
        self._missed += not met

    def exit(self) -> None:
        """Exit with status 1 if a target was missed, and otherwise with 0."""
        sys.exit(1 if self._missed else 0)
