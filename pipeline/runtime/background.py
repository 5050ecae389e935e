"""Runs one long step in a thread, beside the caller's own work."""

from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import contextmanager
from typing import Any, Generic, TypeVar

from pipeline.runtime.threads import thread_count, thread_pool

Outcome = TypeVar("Outcome")
Report = Callable[[Any], None]


class BackgroundCall(Generic[Outcome]):
    """A call that another thread is working on."""

    def __init__(self, interim: Future[Any], outcome: Future[Outcome]) -> None:
        self._interim, self._outcome = interim, outcome

    def outcome(self) -> Outcome:
        """Wait for the return value, or raise what the call raised."""
        return self._outcome.result()

    def interim(self) -> Any:
        """Wait for the value that the call reports on its way, or for its outcome if it reports none."""
        wait([self._interim, self._outcome], return_when=FIRST_COMPLETED)
        return self._interim.result() if self._interim.done() else self.outcome()


@contextmanager
def in_background(work: Callable[[Report], Outcome]) -> Iterator[BackgroundCall[Outcome]]:
    """Start `work` in a thread and yield the call. If only one thread may be used, the work is done first.

    `work` is given a function with which it may report one interim value. Leaving the block waits for the work, but
    stops it at that report if it has not got that far.
    """
    interim: Future[Any] = Future()
    with thread_pool() as pool:
        try:
            outcome = pool.submit(work, interim.set_result)  # which raises once `interim` is cancelled
            if thread_count() == 1:
                wait([outcome])
            yield BackgroundCall(interim, outcome)
        finally:
            interim.cancel()
