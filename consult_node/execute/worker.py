"""Runs queued jobs, each in a child process, as many at once as cores and memory allow."""

import threading
import time
from dataclasses import replace
from pathlib import Path

from consult_node.config.model import GIB, Config
from consult_node.delivery.planning.plan import plan_result
from consult_node.recall.start import recall_earlier_results, why_replaced
from consult_node.recall.wording import replacement_text
from consult_node.request import DEFAULT_PROFILES, JobRequest
from consult_node.routing.choice import routing_of
from consult_node.runtime import durable, logs
from consult_node.runtime.child import Bounds, End, Outcome, run_in_child
from consult_node.runtime.machine import allocate
from consult_node.store.ledger import Db, Ledger, audit, jobs, studies
from consult_node.store.ledger.jobs import Job, State
from consult_node.store.ledger.studies import StudyRecord
from consult_node.store.storage import Storage, remove
from dicom_profiles.source import FIRST_EDITION, Edition
from pipeline.findings import Finding, refused
from pipeline.result_folder.document import read_document

# Below this a job would only fail on a full disk, so it waits.
MIN_FREE_BYTES = GIB // 8
_WHAT_NEXT = "Tell the node's administrator, who can retry it: the scans need not be sent again."
FAILURES = {
    End.CRASHED: ("job_crashed", "The analysis stopped on an internal fault ({})."),
    End.USAGE: ("job_misconfigured", "The analysis could not run as it is configured ({})."),
    End.OUT_OF_TIME: ("job_time_limit", "The analysis was stopped because {} (limits.job_seconds)."),
    End.OUT_OF_MEMORY: ("job_memory_limit", "The analysis was stopped because {} (limits.job_memory_gib)."),
}


class Worker:
    """Starts queued jobs and records their outcomes in the ledger. A study has at most one job running."""

    def __init__(self, config: Config, ledger: Ledger, storage: Storage, job_function: str) -> None:
        self._config, self._ledger, self._storage, self._function = config, ledger, storage, job_function
        self.allocation = allocate(config.worker.cores, config.worker.memory_gib)
        self._threads: dict[int, threading.Thread] = {}  # by study, whose jobs share the cached preparation
        self._stopping = threading.Event()

    def poll(self) -> None:
        """Requeue interrupted jobs, and start as many queued jobs as fit. The node calls this as a periodic task."""
        self._threads = {study_id: thread for study_id, thread in self._threads.items() if thread.is_alive()}
        self._requeue_interrupted()
        with self._ledger.read() as db:
            queued = [job for job in jobs.in_state(db, State.QUEUED) if job.study_id not in self._threads]
        for job in queued[: self.allocation.jobs - len(self._threads)]:
            if not (self._stopping.is_set() or self._disk_is_full()):
                self._threads[job.study_id] = threading.Thread(target=self._run, args=(job,), daemon=True)
                self._threads[job.study_id].start()

    def stop(self) -> None:
        """Cancel the running jobs, wait for them, and requeue them. Call it after the periodic task has stopped."""
        self._stopping.set()
        for thread in self._threads.values():
            thread.join()
        self._threads.clear()
        self._requeue_interrupted()

    def _disk_is_full(self) -> bool:
        return self._storage.free_bytes() < MIN_FREE_BYTES

    def _requeue_interrupted(self) -> None:
        with self._ledger.read() as db:
            interrupted = [job for job in jobs.in_state(db, State.RUNNING) if job.study_id not in self._threads]
        for job in interrupted:
            with self._ledger.write() as db:
                if _has_state(db, job.id, State.RUNNING):
                    jobs.update(db, job.id, state=State.QUEUED, steps="[]", started=None)
                    audit.record(db, "interrupted", "it will run again", job_id=job.id)

    def _run(self, job: Job) -> None:
        with logs.surviving("worker_fault", job=job.id):
            with self._ledger.write() as db:
                study = studies.get(db, job.study_id)
                if not (study and _has_state(db, job.id, State.QUEUED)):
                    return
                request = self._request(db, study, job)
                jobs.update(db, job.id, state=State.RUNNING, started=time.time(), edition=request.edition.number)
                audit.record(db, "started", routing_of(db, self._config, study.id).summary, job_id=job.id)
            try:
                self._record_outcome(job.id, request.out, self._compute(job.id, request))
            except Exception as error:  # otherwise a result that cannot be read would be computed for ever
                logs.fault("worker_fault", error, job=job.id)
                self._record_outcome(job.id, request.out, Outcome(End.CRASHED, logs.cause(error)))

    def _request(self, db: Db, study: StudyRecord, job: Job) -> JobRequest:
        """Return the job's request. It lists each file, so the job sees only what was acknowledged before it began."""
        routing = routing_of(db, self._config, study.id)
        options, profiles = routing.options, dict.fromkeys(destination.profile for destination in routing.destinations)
        return JobRequest(
            out=self._storage.result(study.folder, job.id),
            inputs=tuple(self._storage.instance(study.folder, key) for key in studies.instance_keys(db, study.id)),
            profiles=tuple(profiles) or DEFAULT_PROFILES,
            options=replace(options, threads=self.allocation.threads, cache=self._storage.preparation(study.folder)),
            edition=_next_edition(db, job),
        )

    def _compute(self, job_id: int, request: JobRequest) -> Outcome:
        folder, limits = request.out.parent, self._config.limits
        remove(folder)  # what an interrupted run left; none of it was sent
        durable.make_folder(folder)
        return run_in_child(
            self._function,
            request,
            Bounds(limits.job_seconds, limits.job_memory_gib, self.allocation.threads),
            log=folder / "job.log",
            compiled=self._storage.compiled,
            progress=lambda step: self._record_step(job_id, step),
            cancelled=lambda: self._is_cancelled(job_id),
        )

    def _record_step(self, job_id: int, step: str) -> None:
        with self._ledger.write() as db:
            if _has_state(db, job_id, State.RUNNING):
                jobs.add_step(db, job_id, step)
        logs.info("step", job=job_id, step=step)

    def _is_cancelled(self, job_id: int) -> bool:
        with self._ledger.read() as db:
            return self._stopping.is_set() or not _has_state(db, job_id, State.RUNNING)

    def _record_outcome(self, job_id: int, out: Path, outcome: Outcome) -> None:
        if outcome.end is End.CANCELLED or (outcome.end is End.CRASHED and self._disk_is_full()):
            return  # the next periodic task requeues it as interrupted
        state, findings, distances = _read_result(out) if outcome.end is End.FINISHED else _failure(outcome)
        with self._ledger.write() as db:
            if not _has_state(db, job_id, State.RUNNING):
                return
            jobs.finish(db, job_id, state, findings, distances)
            audit.record(db, state, ", ".join(finding.code for finding in findings), job_id=job_id)
            if state.has_result and (job := jobs.get(db, job_id)):
                recall_earlier_results(db, job)
                plan_result(db, self._config, job, out.parent, self._config.destinations)


Conclusion = tuple[State, tuple[Finding, ...], dict[str, float | None]]


def _has_state(db: Db, job_id: int, state: State) -> bool:
    job = jobs.get(db, job_id)
    return job is not None and job.state is state


def _next_edition(db: Db, job: Job) -> Edition:
    if not (earlier := jobs.results_of_study(db, job.study_id)):
        return FIRST_EDITION
    return Edition(
        earlier[-1].edition + 1, replacement_text(earlier[-1], why_replaced(db, earlier[-1], job.patient_id))
    )


def _read_result(out: Path) -> Conclusion:
    durable.flush_tree(out)
    document = read_document(out)
    distances = {side.value: entry.ml_tp_mm if entry else None for side, entry in document.optic_radiation.items()}
    return State(document.status), document.findings, distances


def _failure(outcome: Outcome) -> Conclusion:
    code, sentence = FAILURES[outcome.end]
    return State.FAILED, (refused(code, f"{sentence.format(outcome.detail.rstrip('.'))} {_WHAT_NEXT}"),), {}
