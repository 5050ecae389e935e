"""Runs tasks on a Dask cluster: one of our own, or one that exists."""

import logging
import time
import uuid
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress

import dask
from distributed import Client, Future, KilledWorker, LocalCluster
from distributed.comm import inproc

from consult_node.child import End, Outcome
from consult_node.cohort.task import SLOT, Task, run_study, take_share
from consult_node.machine import available_cores, available_memory_gib
from pipeline.findings import UsageError

CONNECT_SECONDS = 10
POLL_SECONDS = 0.5
_LOOPBACK = "127.0.0.1"


class SchedulerLost(Exception):
    pass


@contextmanager
def connected(address: str | None, cores: int | None = None, memory_gib: float | None = None) -> Iterator[Client]:
    """To the scheduler at `address`, or else to a local cluster with these cores and this memory."""
    with ExitStack() as stack:
        target = address or stack.enter_context(_local_cluster(cores, memory_gib))
        try:
            client = Client(target, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            raise UsageError(f"No Dask scheduler can be reached at {address}: {error}") from error
        try:
            yield client
        finally:
            with suppress(OSError):
                client.close()


def outcomes(client: Client, tasks: Sequence[Task], say: Callable[[str], None]) -> Iterator[tuple[Task, Outcome]]:
    """As they end. Workers may come and go: Dask gives a lost worker's studies to the others."""
    # A key shows in the cluster's logs, and a folder's name may be a patient's.
    running = {
        client.submit(run_study, task, key=f"study-{uuid.uuid4().hex}", resources={SLOT: 1}, priority=-number): task
        for number, task in enumerate(tasks)
    }
    known: dict[str, str] | None = None
    while running:
        if (hosts := _hosts_by_worker(client)) != known and _share_out(client, hosts):
            say(f"workers: {len(hosts)}" if hosts else "waiting for a worker to join the scheduler")
            known = hosts
        time.sleep(POLL_SECONDS)
        for future in [future for future in running if future.done() and future.status != "lost"]:
            yield running.pop(future), _outcome(future)
            future.release()


def _local_cluster(cores: int | None, memory_gib: float | None) -> LocalCluster:
    """One worker inside this process, which only watches children. No port then accepts tasks from other users."""
    inproc.global_manager._ip = _LOOPBACK  # or Dask names this process by asking for a route to the internet
    with dask.config.set({f"distributed.{server}.http.routes": [] for server in ("scheduler", "worker")}):
        return LocalCluster(
            n_workers=1,
            threads_per_worker=cores or available_cores(),
            memory_limit=int((memory_gib or available_memory_gib()) * 2**30),
            processes=False,
            dashboard_address=None,
            worker_dashboard_address=f"{_LOOPBACK}:0",
            scheduler_kwargs={"dashboard": False, "dashboard_address": f"{_LOOPBACK}:0"},
            silence_logs=logging.ERROR,
        )


def _hosts_by_worker(client: Client) -> dict[str, str]:
    if client.status != "running":
        raise SchedulerLost
    try:
        workers = client.sync(client.scheduler.identity, n_workers=-1)["workers"]
    except OSError as error:
        raise SchedulerLost from error
    return {address: worker["host"] for address, worker in workers.items()}


def _share_out(client: Client, hosts: dict[str, str]) -> bool:
    """False if a worker left meanwhile."""
    counts = Counter(hosts.values())
    try:
        client.run(take_share, {address: counts[host] for address, host in hosts.items()}, workers=list(hosts))
    except ImportError as error:
        raise UsageError(f"A worker cannot import consult-node ({error}). Install it on every worker.") from error
    except OSError:
        return False
    return True


def _outcome(future: Future) -> Outcome:
    try:
        return future.result()
    except KilledWorker:
        return Outcome(End.CRASHED, "each worker that took it died")
    except CancelledError as error:
        raise SchedulerLost from error
    except Exception as fault:
        return Outcome(End.CRASHED, type(fault).__name__)
