"""Reports each step of the pipeline as it starts, and times it."""

import time
from collections.abc import Callable

Progress = Callable[[str], None]


class Steps:
    """A progress callback that times steps. Call it with a step's name; that step lasts until the next call."""

    def __init__(self, progress: Progress | None = None) -> None:
        self._progress = progress
        self._starts: list[tuple[str, float]] = []

    def __call__(self, name: str) -> None:
        self._starts.append((name, time.monotonic()))
        if self._progress:
            self._progress(name)

    def seconds(self) -> dict[str, float]:
        """Return the duration of each step so far, in order, and then the total."""
        ends = [start for _, start in self._starts[1:]] + [time.monotonic()]
        seconds: dict[str, float] = {}
        for (name, start), end in zip(self._starts, ends, strict=False):
            seconds[name] = seconds.get(name, 0.0) + end - start
        seconds["total"] = sum(seconds.values())
        return {name: round(value, 1) for name, value in seconds.items()}
