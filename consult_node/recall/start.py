"""Makes a recall due, in the transaction that makes a result wrong. Nothing here touches a file or the network."""

from consult_node.store.ledger import Db, audit, copies, deliveries, jobs, studies
from consult_node.store.ledger.copies import Copy
from consult_node.store.ledger.deliveries import Delivery, DeliveryKind, ObjectState
from consult_node.store.ledger.jobs import Cause, Decision, Job
from consult_node.store.ledger.removal import patient_check


def recall_result(db: Db, job: Job, cause: Cause) -> None:
    """Stop what is left to send of a result, and recall it wherever any of it went. The first cause stays."""
    if job.recalled:
        return
    deliveries.withdraw(db, job.id, [DeliveryKind.RESULT, DeliveryKind.RELEASE])
    jobs.update(db, job.id, recalled=cause, release_record_due=False)
    for copy in copies.of_job(db, job.id):
        if not copy.recalled:
            _recall_copy(db, copy, cause)


def recall_earlier_results(db: Db, job: Job) -> None:
    """Recall what a new result replaces and is still out: results from before a removal, or from before an upgrade."""
    for earlier in jobs.results_of_study(db, job.study_id):
        if earlier.id < job.id:
            recall_result(db, earlier, why_replaced(db, earlier, job.patient_id))


def why_replaced(db: Db, earlier: Job, patient_id: str) -> Cause:
    """Return why a result gives way to a later one of the patient with this ID."""
    if earlier.recalled:
        return earlier.recalled
    if not is_same_patient(db, earlier, patient_id):
        return Cause.WRONG_PATIENT
    if earlier.decision is Decision.REJECTED:
        return Cause.REJECTED
    return Cause.SENT_AGAIN if earlier.removed else Cause.NEW_IMAGES


def is_same_patient(db: Db, job: Job, patient_id: str) -> bool:
    """Return whether a job was computed under this patient ID, as far as the ledger still knows."""
    if not job.removed:
        return job.patient_id == patient_id
    study = studies.get(db, job.study_id)
    return not (study and job.patient_check) or job.patient_check == patient_check(study.uid, patient_id)


def recall_part(db: Db, delivery: Delivery) -> None:
    """Recall what a station has of a delivery that stops halfway, since part of a series can pass for the whole."""
    counts = deliveries.count_objects(db, delivery.id)
    if delivery.kind is not DeliveryKind.RESULT or not counts[ObjectState.PENDING]:
        return
    whole = counts.total() - counts[ObjectState.REFUSED]
    for copy in copies.at_destination(db, delivery.job_id, delivery.destination):
        if copy.is_at_station and not copy.recalled and len(copies.objects(db, copy.id)) < whole:
            _recall_copy(db, copy, Cause.INCOMPLETE)
            deliveries.start_over(db, delivery.id)


def ask_for_deletion(db: Db, copy: Copy, why: str) -> None:
    """Leave it to a person to delete a recalled copy that the node cannot reach."""
    if not (copy.deletion_due or copy.deleted_by):
        copies.update(db, copy.id, deletion_due=True)
        audit.record(db, "deletion_due", f"{copy.destination}: {copy.instruction}; {why}", job_id=copy.job_id)


def _recall_copy(db: Db, copy: Copy, cause: Cause) -> None:
    copies.update(db, copy.id, recalled=cause, recall_due=not copy.is_at_station)
    audit.record(db, "recalled", f"from {copy.destination}: {cause}", job_id=copy.job_id)
    if copy.navigation:
        why = "a station may have imported it from the folder" if copy.is_folder else "a station cannot be told"
        ask_for_deletion(db, copy, why)
