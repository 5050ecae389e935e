"""The code that runs on a Dask worker. Each study has a child process, so its crash or memory use harms no other."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from distributed import Worker, get_worker
from distributed.core import Status as WorkerStatus

from consult_node.cohort.folder import CohortFolder
from consult_node.cohort.recordings.job import Recording
from consult_node.request import JobRequest
from consult_node.runtime.child import Bounds, End, Outcome, run_in_child
from consult_node.runtime.machine import Allocation, allocate, available_cores, available_memory_gib

_LEAVING = (WorkerStatus.closing, WorkerStatus.closed, WorkerStatus.failed)


@dataclass(frozen=True)
class Task:
    """One study's job, with its limits on time and memory."""

    function: str  # for `run_in_child`
    request: JobRequest
    fingerprint: str
    seconds: float
    memory_gib: float

    @property
    def name(self) -> str:
        """The study's name, which is that of its result folder."""
        return self.request.out.name


@dataclass(frozen=True)
class RecordingTask:
    """The job of one BOLD run or EEG, with its limits on time and memory."""

    function: str  # for `run_in_child`
    recording: Recording
    seconds: float
    memory_gib: float

    @property
    def name(self) -> str:
        """The recording's name."""
        return self.recording.name


def worker_allocation(threads: int, memory_gib: float | None, workers_on_host: int) -> Allocation:
    """Return how many jobs a worker may run at once, and with how many threads each.

    By default each Dask worker assumes that it has the whole machine, so its cores and memory are capped at an equal
    part of the machine's.
    """
    cores = min(threads, max(available_cores() // workers_on_host, 1))
    return allocate(cores, min(memory_gib or float("inf"), available_memory_gib() / workers_on_host))


def allocation_on_worker(workers_on_host: dict[str, int], dask_worker: Worker) -> Allocation:
    """Return the allocation of the worker that this runs on. Dask passes `dask_worker`."""
    limit = dask_worker.memory_manager.memory_limit
    return worker_allocation(dask_worker.state.nthreads, limit and limit / 2**30, workers_on_host[dask_worker.address])


def run_study(task: Task | RecordingTask, threads: int) -> Outcome:
    """Run one study or recording in a child process, and return how the process ended."""
    folder = CohortFolder(task.request.out.parent) if isinstance(task, Task) else task.recording.folder
    if not folder.work.is_dir():
        return Outcome(End.CRASHED, "its worker cannot see the output folder, which all workers must share")
    # Its last worker may have finished it, and died before saying so.
    if isinstance(task, Task) and (document := folder.finished_result(task.name, task.fingerprint)):
        return Outcome(End.FINISHED, document.status)
    try:
        folder.mark_started(task.name)
        outcome = run_in_child(
            task.function,
            _with_threads(task.request, threads) if isinstance(task, Task) else task.recording,
            Bounds(task.seconds, task.memory_gib, threads),
            log=folder.log(task.name),
            compiled=folder.work / "compiled",
            cancelled=_is_cancelled(),
        )
        if outcome.end is End.FINISHED and isinstance(task, Task):  # a recording's job writes its own stamp
            folder.mark_done(task.name, task.fingerprint)
    except OSError as error:
        return Outcome(End.CRASHED, str(error.strerror))
    return outcome


def _with_threads(request: JobRequest, threads: int) -> JobRequest:
    return replace(request, options=replace(request.options, threads=threads))


def _is_cancelled() -> Callable[[], bool]:
    worker = get_worker()
    state = worker.state.tasks[worker.get_current_task()]
    return lambda: state.state == "cancelled" or worker.status in _LEAVING
