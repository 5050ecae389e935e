"""Submits each study to a Dask worker that has room for it. Workers may join and leave.

Dask alone would start one study for each thread, and its worker resources would need flags on every worker.
"""

import time
import uuid
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError

from distributed import Client, Future, KilledWorker

from consult_node.cohort.task import RecordingTask, Task, allocation_on_worker, run_study
from consult_node.runtime.child import End, Outcome
from consult_node.runtime.machine import Allocation
from pipeline.findings import UsageError

POLL_SECONDS = 0.5
# A study that has lost this many workers may be what crashes them.
MAX_ATTEMPTS = 3
_WORKER_LOST = Outcome(End.CANCELLED, "each worker that took it was lost")
AnyTask = Task | RecordingTask


class SchedulerLost(Exception):
    """Raised when the connection to the Dask scheduler is lost."""


class Dispatcher:
    """Keeps every worker supplied with studies, and resubmits those whose worker is lost."""

    def __init__(self, client: Client, say: Callable[[str], None]) -> None:
        self._client, self._say = client, say
        self._allocations: dict[str, Allocation] | None = None  # by worker
        self._running: dict[Future, tuple[AnyTask, str]] = {}

    def outcomes(self, tasks: Iterable[AnyTask]) -> Iterator[tuple[AnyTask, Outcome]]:
        """Run the tasks, and yield each with its outcome as it ends.

        Raises `SchedulerLost`, or `UsageError` if a worker cannot import consult-node.
        """
        waiting, attempts = deque(tasks), Counter[str]()
        while waiting or self._running:
            allocations = self._current_allocations()
            for task, outcome in self._ended(allocations):
                attempts[task.name] += 1
                if outcome.end is End.CANCELLED and attempts[task.name] < MAX_ATTEMPTS:
                    waiting.appendleft(task)
                else:
                    yield task, outcome
            self._start(waiting, allocations)
            time.sleep(POLL_SECONDS if waiting or self._running else 0)

    def _start(self, waiting: deque[AnyTask], allocations: dict[str, Allocation]) -> None:
        free = Counter({worker: allocation.jobs for worker, allocation in allocations.items()})
        free -= Counter(worker for _, worker in self._running.values())
        while waiting and free:
            ((worker, _),) = free.most_common(1)
            free -= Counter([worker])
            task = waiting.popleft()
            key = f"study-{uuid.uuid4().hex}"  # shows in the cluster's logs, and a folder's name may be a patient's
            future = self._client.submit(run_study, task, allocations[worker].threads, key=key, workers=[worker])
            self._running[future] = task, worker

    def _ended(self, allocations: dict[str, Allocation]) -> Iterator[tuple[AnyTask, Outcome]]:
        for future, (task, worker) in list(self._running.items()):
            outcome = _outcome(future) if worker in allocations else _WORKER_LOST
            if outcome:
                del self._running[future]
                future.release()
                yield task, outcome

    def _current_allocations(self) -> dict[str, Allocation]:
        hosts = self._hosts_by_worker()
        if self._allocations is None or hosts.keys() != self._allocations.keys():
            counts = Counter(hosts.values())
            on_host = {worker: counts[host] for worker, host in hosts.items()}
            try:
                self._allocations = (
                    self._client.run(allocation_on_worker, on_host, workers=list(hosts)) if hosts else {}
                )
            except ImportError as error:
                raise UsageError(f"A worker cannot import consult-node ({error}). Install it on each.") from error
            except OSError:  # a worker left meanwhile: ask again next time
                return {
                    worker: allocation for worker, allocation in (self._allocations or {}).items() if worker in hosts
                }
            at_once = sum(allocation.jobs for allocation in self._allocations.values())
            self._say(f"workers: {len(hosts)}, studies at once: {at_once}" if hosts else "waiting for a worker")
        return self._allocations

    def _hosts_by_worker(self) -> dict[str, str]:
        if self._client.status != "running":
            raise SchedulerLost
        try:
            workers = self._client.sync(self._client.scheduler.identity, n_workers=-1)["workers"]
        except OSError as error:
            raise SchedulerLost from error
        return {address: worker["host"] for address, worker in workers.items()}


def _outcome(future: Future) -> Outcome | None:
    try:
        return future.result(timeout=POLL_SECONDS) if future.done() else None
    except TimeoutError:  # its worker is just dying
        return None
    except (KilledWorker, CancelledError):
        return _WORKER_LOST
    except Exception as fault:
        return Outcome(End.CRASHED, type(fault).__name__)
