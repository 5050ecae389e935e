"""Runs periodic tasks on APScheduler. A late run still happens, once, and never overlaps the previous one."""

import threading
import time
from collections.abc import Callable
from datetime import UTC, datetime

from apscheduler.schedulers.background import BackgroundScheduler

from consult_node.runtime import logs

INTERVAL_SECONDS = 0.25
STALLED_SECONDS = 120  # far longer than any task takes


class PeriodicTasks:
    """A set of named tasks that run at intervals in background threads. A task's exception is logged."""

    def __init__(self) -> None:
        defaults = {"misfire_grace_time": None, "coalesce": True, "max_instances": 1}
        self._scheduler = BackgroundScheduler(job_defaults=defaults, timezone=UTC)
        self._succeeded: dict[str, float] = {}
        self._stopping = threading.Event()
        self._clock_watch = threading.Thread(target=self._follow_the_clock, name="clock", daemon=True)

    def add(self, name: str, task: Callable[[], None], seconds: float = INTERVAL_SECONDS) -> None:
        """Run `task` as soon as the scheduler starts, and then every `seconds`."""
        self._succeeded[name] = time.monotonic()
        self._scheduler.add_job(self._run, "interval", (name, task), seconds=seconds, next_run_time=datetime.now(UTC))

    def start(self) -> None:
        """Start running the tasks."""
        self._scheduler.start()
        self._clock_watch.start()

    def stop(self) -> None:
        """Stop the scheduler, and wait for the tasks that are running."""
        self._stopping.set()
        self._clock_watch.join()
        self._scheduler.shutdown()

    def is_working(self, name: str) -> bool:
        """Return whether a task was added, or has succeeded, within the last `STALLED_SECONDS`."""
        return time.monotonic() - self._succeeded[name] < STALLED_SECONDS

    def _run(self, name: str, task: Callable[[], None]) -> None:
        with logs.surviving("sweep_fault", sweep=name):
            task()
            self._succeeded[name] = time.monotonic()

    def _follow_the_clock(self) -> None:
        """Reschedule tasks when the wall clock is put back, or the scheduler would wait for it to catch up."""
        while not self._stopping.wait(2):
            for job in self._scheduler.get_jobs():
                if job.next_run_time > datetime.now(UTC) + 2 * job.trigger.interval:
                    job.modify(next_run_time=datetime.now(UTC))
