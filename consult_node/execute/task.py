"""A function that runs in a child process while the node goes on, and that can be followed or cancelled later."""

import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from consult_node.runtime import durable, logs
from consult_node.runtime.child import Bounds, End, Outcome, run_in_child
from consult_node.store.storage import remove

LOG_FILE = "job.log"


class Task:
    """Starts `function` ("module:name") at once. `folder` is emptied for its log and its temporary files."""

    def __init__(self, function: str, argument: Any, bounds: Bounds, folder: Path, compiled: Path) -> None:
        self.folder = folder
        self.outcome: Outcome | None = None  # until it has ended
        self.seconds = 0.0  # how long it ran, once it has ended
        self._steps: list[str] = []
        self._on_step: Callable[[str], None] = lambda step: None
        self._is_unwanted: Callable[[], bool] = lambda: False
        self._reporting, self._cancelled = threading.Lock(), threading.Event()
        self._thread = threading.Thread(target=self._run, args=(function, argument, bounds, compiled), daemon=True)
        self._thread.start()

    @property
    def is_running(self) -> bool:
        """Whether it has yet to end."""
        return self.outcome is None

    @property
    def has_finished(self) -> bool:
        """Whether the function has returned."""
        return self.outcome is not None and self.outcome.end is End.FINISHED

    def follow(self, on_step: Callable[[str], None], is_unwanted: Callable[[], bool]) -> Outcome:
        """Call `on_step` for each step, past and to come, and return the outcome. `is_unwanted` can cancel it."""
        with self._reporting:
            for step in self._steps:
                on_step(step)
            self._on_step, self._is_unwanted = on_step, is_unwanted
        return self.wait()

    def wait(self) -> Outcome:
        """Return the outcome when the child process has ended."""
        self._thread.join()
        assert self.outcome
        return self.outcome

    def discard(self) -> None:
        """End the child process if it still runs, and remove the folder."""
        self._cancelled.set()
        self.wait()
        remove(self.folder)

    def _run(self, function: str, argument: Any, bounds: Bounds, compiled: Path) -> None:
        started = time.monotonic()
        try:
            remove(self.folder)
            durable.make_folder(self.folder)
            outcome = run_in_child(
                function,
                argument,
                bounds,
                log=self.folder / LOG_FILE,
                compiled=compiled,
                progress=self._report,
                cancelled=lambda: self._cancelled.is_set() or self._is_unwanted(),
            )
        except Exception as error:
            logs.fault("worker_fault", error)
            outcome = Outcome(End.CRASHED, logs.cause(error))
        self.seconds, self.outcome = time.monotonic() - started, outcome

    def _report(self, step: str) -> None:
        with self._reporting:
            self._steps.append(step)
            self._on_step(step)
