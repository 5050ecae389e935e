"""Makes a draft the job's result: moves its files into the job's folder, records its end, and queues its deliveries."""

from pathlib import Path

from consult_node.config.model import Config
from consult_node.delivery.planning.first_objects import plan_first_objects, plan_new_result
from consult_node.edits.effect import EDIT_CODES
from consult_node.execute.task import LOG_FILE
from consult_node.recall.start import recall_earlier_results, recall_result
from consult_node.request import JobRequest
from consult_node.runtime import durable
from consult_node.runtime.child import End, Outcome
from consult_node.store.ledger import Db, Ledger, audit, deliveries, jobs
from consult_node.store.ledger.jobs import Cause, Job, State
from consult_node.store.storage import remove
from pipeline.findings import Finding, refused
from pipeline.result_folder.document import RESULT_FILE, read_document

_WHAT_NEXT = "Tell the node's administrator, who can retry it: the scans need not be sent again."
FAILURES = {
    End.CRASHED: ("job_crashed", "The analysis stopped on an internal fault ({})."),
    End.USAGE: ("job_misconfigured", "The analysis could not run as it is configured ({})."),
    End.OUT_OF_TIME: ("job_time_limit", "The analysis was stopped because {} (limits.job_seconds)."),
    End.OUT_OF_MEMORY: ("job_memory_limit", "The analysis was stopped because {} (limits.job_memory_gib)."),
}
Conclusion = tuple[State, tuple[Finding, ...], dict[str, float | None]]


class Publisher:
    """Publishes what one running job writes, into `result`. A job that has stopped running publishes nothing."""

    def __init__(self, config: Config, ledger: Ledger, job_id: int, request: JobRequest, result: Path) -> None:
        self._config, self._ledger, self._job_id = config, ledger, job_id
        self._request, self._result = request, result

    def publish_first_objects(self) -> None:
        """Queue the SEG and the summary, if the job has written them since the last call."""
        if not (self._request.first_out and (paths := self._first_objects())):
            return
        _merge(self._request.first_out, self._result)
        durable.flush_tree(self._result)
        with self._ledger.write() as db:
            if job := running_job(db, self._job_id):
                plan_first_objects(db, self._config, job, self._result.parent, paths)
                if deliveries.of_job(db, job.id):
                    recall_earlier_results(db, job)

    def conclude(self, outcome: Outcome) -> None:
        """Record how the job ended. A result is queued, and the first objects of a failure are recalled."""
        draft, first = self._request.out, self._first_objects()
        if (log := draft.with_name(LOG_FILE)).exists():
            durable.move(log, self._result.with_name(LOG_FILE))
        state, findings, distances = _read_result(draft) if outcome.end is End.FINISHED else _failure(outcome)
        profiles = {folder.name for folder in draft.glob("dicom/*")}
        if outcome.end is End.FINISHED:
            _merge(draft, self._result)
            durable.flush_tree(self._result)
        with self._ledger.write() as db:
            if not running_job(db, self._job_id):
                return
            jobs.finish(db, self._job_id, state, findings, distances)
            audit.record(db, state, ", ".join(finding.code for finding in findings), job_id=self._job_id)
            for finding in findings:
                if finding.code in EDIT_CODES:
                    audit.record(db, finding.code, finding.message, job_id=self._job_id)
            job = jobs.get(db, self._job_id)
            assert job
            if state.has_result:
                recall_earlier_results(db, job)
                plan_new_result(db, self._config, job, self._result.parent, first, profiles)
            elif deliveries.of_job(db, job.id):
                recall_result(db, job, Cause.INCOMPLETE)

    def _first_objects(self) -> list[Path]:
        """Return the paths that the unpublished first objects will have in the result folder."""
        if not (first_out := self._request.first_out):
            return []
        return [self._result / path.relative_to(first_out) for path in first_out.rglob("*") if path.is_file()]


def running_job(db: Db, job_id: int) -> Job | None:
    """Return a job if it is running, and otherwise None."""
    job = jobs.get(db, job_id)
    return job if job and job.state is State.RUNNING else None


def _merge(source: Path, target: Path) -> None:
    """Move a folder's content into another. A file that is being sent from there is never absent."""
    if not (source.is_dir() and target.is_dir()):
        durable.make_folder(target.parent)
        source.replace(target)
        return
    for entry in sorted(source.iterdir(), key=lambda entry: entry.name == RESULT_FILE):
        _merge(entry, target / entry.name)
    remove(source)


def _read_result(folder: Path) -> Conclusion:
    document = read_document(folder)
    distances = {side.value: entry.ml_tp_mm if entry else None for side, entry in document.optic_radiation.items()}
    return State(document.status), document.findings, distances


def _failure(outcome: Outcome) -> Conclusion:
    code, sentence = FAILURES[outcome.end]
    return State.FAILED, (refused(code, f"{sentence.format(outcome.detail.rstrip('.'))} {_WHAT_NEXT}"),), {}
