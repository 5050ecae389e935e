"""Prints each measured figure beside its target, and fails at the end if one was missed."""

import sys


class Targets:
    def __init__(self) -> None:
        self._missed = 0

    def check(self, what: str, measured: str, met: bool) -> None:
        print(f"{'met   ' if met else 'MISSED'}  {what}: {measured}", flush=True)
        self._missed += not met

    def leave(self) -> None:
        sys.exit(1 if self._missed else 0)
