"""The state changes that both the node and its users make: rejecting, running again and removing."""

import time

from consult_node.delivery.planning.recalls import reachable_copies
from consult_node.recall.start import recall_part, recall_result
from consult_node.store.ledger import Db, Ledger, audit, copies, deliveries, jobs
from consult_node.store.ledger.deliveries import DeliveryKind, DeliveryState
from consult_node.store.ledger.jobs import Cause, Decision, Job, State
from consult_node.store.ledger.removal import remove_study
from consult_node.store.ledger.studies import StudyRecord
from consult_node.store.storage import Storage, remove
from pipeline.findings import refused

_WHY_AGAIN = {
    Cause.RETRIED: "retry",
    Cause.EDITED: "edited",
    Cause.NEW_IMAGES: "a late instance changes the study",
    Cause.WRONG_PATIENT: "the study has come again under another patient",
    Cause.IMAGES_WITHDRAWN: "a rejection note has withdrawn images",
    Cause.INCOMPLETE: "it was interrupted",
}
_CUT_SHORT = refused(
    "job_cut_short", "The job was stopped after its first objects were queued. A later job takes its place."
)


def reject(db: Db, job: Job, who: str, reason: str) -> None:
    """Mark a result as rejected, and recall it. The reason may name the patient, so it is not audited."""
    decision = {"decision": Decision.REJECTED, "decided_by": who, "decided": time.time(), "reason": reason}
    jobs.update(db, job.id, notice_due=not job.removed, **decision)
    audit.record(db, "rejected", actor=who, job_id=job.id)
    recall_result(db, job, Cause.REJECTED)


def run_again(db: Db, job: Job, cause: Cause, *, actor: str = audit.NODE, at_once: bool = False) -> int:
    """Restart or replace a job, and recall the study's results. Returns the job that will run."""
    why = _WHY_AGAIN[cause]
    has_deliveries = bool(deliveries.of_job(db, job.id))
    if job.finished is None and has_deliveries:  # a second run would give other objects the same job and edition
        jobs.finish(db, job.id, State.FAILED, [_CUT_SHORT])
        recall_result(db, job, cause)
    if job.finished is None and not has_deliveries:
        jobs.update(db, job.id, state=State.RECEIVING, at_once=at_once, steps="[]", started=None)
        audit.record(db, "restarted", why, actor=actor, job_id=job.id)
        successor = job.id
    else:
        # Word of a rejection still goes to PACS. Word of a refusal or a failure would be out of date.
        jobs.update(db, job.id, outdated=True, notice_due=job.notice_due and job.is_rejected)
        deliveries.withdraw(db, job.id, [] if job.is_rejected else [DeliveryKind.NOTICE])
        successor = jobs.add(db, job.study_id, at_once)
        jobs.update(db, successor, edit_set=_inherited_edits(db, job))
        audit.record(db, "outdated", f"{why}; job {successor} takes its place", actor=actor, job_id=job.id)
    for earlier in jobs.results_of_study(db, job.study_id):
        if not earlier.removed:
            recall_result(db, earlier, Cause.REJECTED if earlier.is_rejected else cause)
    return successor


def requeue(db: Db, job: Job) -> None:
    """Queue an interrupted job again. If its first objects were queued, they are recalled and a new job runs."""
    audit.record(db, "interrupted", "it will run again", job_id=job.id)
    successor = run_again(db, job, Cause.INCOMPLETE) if deliveries.of_job(db, job.id) else job.id
    kept = {"fingerprint": job.fingerprint, "patient_name": job.patient_name, "patient_id": job.patient_id}
    jobs.update(db, successor, state=State.QUEUED, steps="[]", started=None, **kept)


def _inherited_edits(db: Db, job: Job) -> str:
    """Return the edits for a job's successor. Edits that led to a refusal give way to those of the last result."""
    if job.state is not State.REFUSED:
        return job.edit_set
    return next((earlier.edit_set for earlier in reversed(jobs.results_of_study(db, job.study_id))), "")


def why_still_needed(db: Db, study: StudyRecord) -> str | None:
    """Return why a study cannot be removed yet, or None if everything about it is settled and delivered."""
    for job in jobs.of_study(db, study.id):
        if job.state in (State.RECEIVING, State.QUEUED, State.RUNNING):
            return f"job {job.id} is {job.state}"
        if job.notice_due or job.release_record_due:
            return f"the {'notice' if job.notice_due else 'release record'} of job {job.id} has not been sent"
    if study.revision > study.assessed_revision:
        return "instances have just arrived"
    for owed in deliveries.owed_for_study(db, study.id):
        if owed.state is not DeliveryState.MISSING:  # nothing can come of waiting for that
            return f"its {owed.kind} has not been delivered to {owed.destination} ({owed.state})"
    for copy in copies.of_study(db, study.id):
        if copy.recall_due:
            return f"the recall of job {copy.job_id} has not been sent to {copy.destination}"
        if copy.deletion_due:  # whoever deletes it there needs the patient's name
            return f"nobody has confirmed that the result of job {copy.job_id} is deleted at {copy.destination}"
    return None


def remove_from_ledger(db: Db, study: StudyRecord, why: str, actor: str = audit.NODE) -> None:
    """Remove a study's patient data from the ledger. A recall stays due, even after a forced purge.

    Call `complete_references` before this, and `erase_files` once the transaction is committed.
    """
    for owed in deliveries.owed_for_study(db, study.id):
        recall_part(db, owed)
        for copy in reachable_copies(db, owed.job_id, owed.destination) if owed.kind is DeliveryKind.RECALL else ():
            copies.update(db, copy.id, recall_due=True)
    audit.record(db, "purged", f"study {study.uid}: {why}", actor=actor, study_id=study.id)
    remove_study(db, study)


def erase_files(ledger: Ledger, storage: Storage, study: StudyRecord) -> None:
    """Delete a removed study's folder, and its traces in the ledger's write-ahead log."""
    remove(storage.studies / study.folder)
    ledger.forget_deleted()
