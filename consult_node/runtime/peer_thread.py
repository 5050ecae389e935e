"""The base of the node's parts that each talk to one other system, so that a silent one delays no other."""

import threading
from abc import ABC, abstractmethod


class PeerThread(ABC):
    """A thread that runs `_run`, which must return soon after `_stopping` is set."""

    def __init__(self, name: str, patience_seconds: float = 2) -> None:
        self._stopping, self._patience_seconds = threading.Event(), patience_seconds
        self._thread = threading.Thread(target=self._run, name=name, daemon=True)

    def start(self) -> None:
        """Start the thread."""
        self._thread.start()

    def is_alive(self) -> bool:
        """Return whether the thread is running."""
        return self._thread.is_alive()

    def stop(self) -> None:
        """Stop without waiting long for a silent peer. What it has not confirmed is done again at the next start."""
        self._stopping.set()
        self._thread.join(self._patience_seconds)

    @abstractmethod
    def _run(self) -> None: ...
