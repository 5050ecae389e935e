"""Runs queued jobs, each in a child process, as many at once as cores and memory allow."""

import threading
import time
from contextlib import ExitStack
from dataclasses import dataclass

from consult_node.config.model import GIB, Config
from consult_node.execute.drafts import Draft, Drafter
from consult_node.execute.early import EarlyWork
from consult_node.execute.publishing import Publisher, running_job
from consult_node.execute.task import Task
from consult_node.lifecycle.transitions import requeue
from consult_node.routing.choice import routing_of
from consult_node.runtime import logs
from consult_node.runtime.child import RUN_JOB, Bounds, End, Outcome
from consult_node.runtime.machine import allocate
from consult_node.store.ledger import Ledger, audit, jobs, studies
from consult_node.store.ledger.jobs import Job, State
from consult_node.store.storage import Storage, remove

# Below this a job would only fail on a full disk, so it waits.
MIN_FREE_BYTES = GIB // 8


@dataclass(frozen=True)
class ChildFunctions:
    """What the worker's child processes call, each as "module:name"."""

    job: str
    t1: str | None = None  # processes a T1 ahead of the job
    kernels: str | None = None  # compiles the job's kernels


_AHEAD = "consult_node.execute.ahead"
PIPELINE = ChildFunctions(RUN_JOB, f"{_AHEAD}:process_t1", f"{_AHEAD}:compile_kernels")


class Worker:
    """Starts queued jobs and records their outcomes, and gives spare cores to early work.

    A study has at most one job running. A `job_function` other than the pipeline's has no T1 processing and no kernels.
    """

    def __init__(self, config: Config, ledger: Ledger, storage: Storage, job_function: str | ChildFunctions) -> None:
        self._config, self._ledger, self._storage = config, ledger, storage
        if isinstance(job_function, str):
            job_function = PIPELINE if job_function == RUN_JOB else ChildFunctions(job_function)
        self._functions = job_function
        self.allocation = allocate(config.worker.cores, config.worker.memory_gib)
        self._drafter = Drafter(config, storage, job_function.job, self.allocation.threads)
        self._early = EarlyWork(ledger, self._drafter, job_function.t1)
        self._threads: dict[int, threading.Thread] = {}  # by study, whose jobs share the cached preparation
        self._computing: set[int] = set()  # those of the studies that need cores, and do not just publish a draft
        self._compiling: Task | None = None
        self._stopping = threading.Event()

    def start(self) -> None:
        """Clear up after the node's last run, and begin to compile the kernels. Call it before anything is sent."""
        self._requeue_interrupted()
        for folder in self._storage.all_drafts():
            with logs.surviving("worker_fault"):
                remove(folder)
        if function := self._functions.kernels:
            limits, compiled = self._config.limits, self._storage.compiled
            bounds = Bounds(limits.job_seconds, limits.job_memory_gib, threads=1)
            self._compiling = Task(function, None, bounds, compiled / "scratch", compiled)

    def poll(self) -> None:
        """Requeue interrupted jobs, and start as many queued jobs as fit. The node calls this as a periodic task."""
        self._threads = {study_id: thread for study_id, thread in self._threads.items() if thread.is_alive()}
        self._computing &= self._threads.keys()
        self._requeue_interrupted()
        self._early.discard_stale()
        slots = 0 if self._stopping.is_set() or self._disk_is_full() else self.allocation.jobs
        with self._ledger.read() as db:
            queued = [job for job in jobs.in_state(db, State.QUEUED) if job.study_id not in self._threads]
        for job in queued:
            is_computed = self._early.has_finished(job.study_id)
            if is_computed or len(self._computing) < slots:
                if not is_computed:
                    self._computing.add(job.study_id)
                arguments = (job, self._early.take(job.study_id), not is_computed)
                self._threads[job.study_id] = threading.Thread(target=self._run, args=arguments, daemon=True)
                self._threads[job.study_id].start()
        self._early.fill(slots - len(self._computing) if self._config.worker.work_early else 0, self._threads.keys())
        if self._compiling and not self._compiling.is_running:  # it never yields, as a job needs the same kernels
            self._end_compiling()

    def stop(self) -> None:
        """Cancel all work, wait for it, and requeue the running jobs. Call it after the periodic task has stopped."""
        self._stopping.set()
        self._end_compiling()
        self._early.stop()
        for thread in self._threads.values():
            thread.join()
        self._threads.clear()
        self._requeue_interrupted()

    def _disk_is_full(self) -> bool:
        return self._storage.free_bytes() < MIN_FREE_BYTES

    def _end_compiling(self) -> None:
        if task := self._compiling:
            self._compiling = None
            task.discard()
            outcome = task.wait()
            log = logs.info if outcome.end in (End.FINISHED, End.CANCELLED) else logs.warning
            log("kernels_compiled", end=outcome.end, detail=outcome.detail, seconds=round(task.seconds, 1))

    def _requeue_interrupted(self) -> None:
        with self._ledger.read() as db:
            interrupted = [job for job in jobs.in_state(db, State.RUNNING) if job.study_id not in self._threads]
        for job in interrupted:
            with self._ledger.write() as db:
                if latest := running_job(db, job.id):
                    requeue(db, latest)

    def _run(self, job: Job, early: Draft | None = None, has_cores: bool = True) -> None:
        """Run a queued job. It takes `early` over if that is of the study as it is now, and otherwise starts anew."""
        with logs.surviving("worker_fault", job=job.id), ExitStack() as cleanup:
            if early:
                cleanup.callback(early.task.discard)
            with self._ledger.write() as db:
                study, latest = studies.get(db, job.study_id), jobs.get(db, job.id)
                if not (study and latest and latest.state is State.QUEUED):
                    return
                basis = self._drafter.basis(db, study, latest)
                draft = early if early and early.can_stand_for(basis) else None
                if not (draft or has_cores):
                    return
                jobs.update(db, job.id, state=State.RUNNING, started=time.time(), edition=basis.request.edition.number)
                detail = routing_of(db, self._config, study.id).summary + (
                    "; begun in the quiet period" if draft else ""
                )
                audit.record(db, "started", detail, job_id=job.id)
            result = self._storage.result(study.folder, job.id)
            publisher = Publisher(self._config, self._ledger, job.id, basis.request, result)
            try:
                remove(result.parent)  # what an interrupted run left; none of it was sent
                if not draft:
                    cleanup.close()  # the new draft has the same folder
                    draft = self._drafter.start(basis)
                    cleanup.callback(draft.task.discard)
                self._conclude(publisher, self._follow(job.id, draft.task, publisher))
            except Exception as error:  # otherwise a result that cannot be read would be computed for ever
                logs.fault("worker_fault", error, job=job.id)
                self._conclude(publisher, Outcome(End.CRASHED, logs.cause(error)))

    def _follow(self, job_id: int, task: Task, publisher: Publisher) -> Outcome:
        def on_step(step: str) -> None:
            with self._ledger.write() as db:
                if running_job(db, job_id):
                    jobs.add_step(db, job_id, step)
            logs.info("step", job=job_id, step=step)
            if task.is_running:
                publisher.publish_first_objects()

        def is_unwanted() -> bool:
            with self._ledger.read() as db:
                return self._stopping.is_set() or not running_job(db, job_id)

        return task.follow(on_step, is_unwanted)

    def _conclude(self, publisher: Publisher, outcome: Outcome) -> None:
        # Otherwise the next periodic task requeues it as interrupted.
        if not (outcome.end is End.CANCELLED or (outcome.end is End.CRASHED and self._disk_is_full())):
            publisher.conclude(outcome)
