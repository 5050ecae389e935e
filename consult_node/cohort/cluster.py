"""Connects to an existing Dask cluster, or starts a local one."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

import dask
from distributed import Client, LocalCluster
from distributed.comm import inproc

from consult_node.runtime.machine import available_cores, available_memory_gib
from pipeline.findings import UsageError

CONNECT_SECONDS = 10
_LOOPBACK = "127.0.0.1"


@contextmanager
def connect(address: str | None, cores: int | None = None, memory_gib: float | None = None) -> Iterator[Client]:
    """Yield a client of the scheduler at `address`, or else of a local cluster with these cores and this memory.

    Raises `UsageError` if the scheduler cannot be reached.
    """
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


def _local_cluster(cores: int | None, memory_gib: float | None) -> LocalCluster:
    """Return a cluster with one worker in this process, which only supervises child processes.

    No port then accepts tasks from other users.
    """
    inproc.global_manager._ip = _LOOPBACK  # otherwise Dask names this process by asking for a route to the internet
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
