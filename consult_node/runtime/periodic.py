"""Periodic work on APScheduler. A run that is late still happens, once, and never beside the last."""

import threading
import time
from collections.abc import Callable
from datetime import UTC, datetime

from apscheduler.schedulers.background import BackgroundScheduler

from consult_node.runtime import logs

SWEEP_SECONDS = 0.25
STALLED_SECONDS = 120  # far longer than any sweep takes


class PeriodicTasks:
    def __init__(self) -> None:
        defaults = {"misfire_grace_time": None, "coalesce": True, "max_instances": 1}
        self._scheduler = BackgroundScheduler(job_defaults=defaults, timezone=UTC)
        self._succeeded: dict[str, float] = {}
        self._stopping = threading.Event()
        self._clock_watch = threading.Thread(target=self._follow_the_clock, name="clock", daemon=True)

    def add(self, name: str, sweep: Callable[[], None], seconds: float = SWEEP_SECONDS) -> None:
        self._succeeded[name] = time.monotonic()
        self._scheduler.add_job(self._run, "interval", (name, sweep), seconds=seconds, next_run_time=datetime.now(UTC))

    def start(self) -> None:
        self._scheduler.start()
        self._clock_watch.start()

    def stop(self) -> None:
        self._stopping.set()
        self._clock_watch.join()
        self._scheduler.shutdown()

    def is_working(self, name: str) -> bool:
        return time.monotonic() - self._succeeded[name] < STALLED_SECONDS

    def _run(self, name: str, sweep: Callable[[], None]) -> None:
        with logs.surviving("sweep_fault", sweep=name):
            sweep()
            self._succeeded[name] = time.monotonic()

    def _follow_the_clock(self) -> None:
        """The scheduler goes by the wall clock: were that put back an hour, nothing would run for an hour."""
        while not self._stopping.wait(2):
            for job in self._scheduler.get_jobs():
                if job.next_run_time > datetime.now(UTC) + 2 * job.trigger.interval:
                    job.modify(next_run_time=datetime.now(UTC))
