"""Hands each study to a worker that has room for it. Workers may come and go.

Left to itself Dask would start a study for each thread, and its resources need flags on every worker.
"""

import time
import uuid
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError

from distributed import Client, Future, KilledWorker

from consult_node.cohort.task import Task, run_study, share_of
from consult_node.runtime.child import End, Outcome
from consult_node.runtime.machine import Allocation
from pipeline.findings import UsageError

POLL_SECONDS = 0.5
# A study that has outlived this many workers may be what ends them.
MOST_ATTEMPTS = 3
_WORKER_LOST = Outcome(End.CANCELLED, "each worker that took it was lost")


class SchedulerLost(Exception):
    pass


class Dispatcher:
    def __init__(self, client: Client, say: Callable[[str], None]) -> None:
        self._client, self._say = client, say
        self._shares: dict[str, Allocation] | None = None  # by worker
        self._running: dict[Future, tuple[Task, str]] = {}

    def outcomes(self, tasks: Iterable[Task]) -> Iterator[tuple[Task, Outcome]]:
        """As they end."""
        waiting, attempts = deque(tasks), Counter[str]()
        while waiting or self._running:
            shares = self._current_shares()
            for task, outcome in self._ended(shares):
                attempts[task.name] += 1
                if outcome.end is End.CANCELLED and attempts[task.name] < MOST_ATTEMPTS:
                    waiting.appendleft(task)
                else:
                    yield task, outcome
            self._start(waiting, shares)
            time.sleep(POLL_SECONDS if waiting or self._running else 0)

    def _start(self, waiting: deque[Task], shares: dict[str, Allocation]) -> None:
        free = Counter({worker: share.jobs for worker, share in shares.items()})
        free -= Counter(worker for _, worker in self._running.values())
        while waiting and free:
            ((worker, _),) = free.most_common(1)
            free -= Counter([worker])
            task = waiting.popleft()
            key = f"study-{uuid.uuid4().hex}"  # shows in the cluster's logs, and a folder's name may be a patient's
            future = self._client.submit(run_study, task, shares[worker].threads, key=key, workers=[worker])
            self._running[future] = task, worker

    def _ended(self, shares: dict[str, Allocation]) -> Iterator[tuple[Task, Outcome]]:
        for future, (task, worker) in list(self._running.items()):
            outcome = _outcome(future) if worker in shares else _WORKER_LOST
            if outcome:
                del self._running[future]
                future.release()
                yield task, outcome

    def _current_shares(self) -> dict[str, Allocation]:
        hosts = self._hosts_by_worker()
        if self._shares is None or hosts.keys() != self._shares.keys():
            counts = Counter(hosts.values())
            on_host = {worker: counts[host] for worker, host in hosts.items()}
            try:
                self._shares = self._client.run(share_of, on_host, workers=list(hosts)) if hosts else {}
            except ImportError as error:
                raise UsageError(f"A worker cannot import consult-node ({error}). Install it on each.") from error
            except OSError:  # one left meanwhile: ask again next time
                return {worker: share for worker, share in (self._shares or {}).items() if worker in hosts}
            at_once = sum(share.jobs for share in self._shares.values())
            self._say(f"workers: {len(hosts)}, studies at once: {at_once}" if hosts else "waiting for a worker")
        return self._shares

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
