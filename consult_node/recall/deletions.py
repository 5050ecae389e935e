"""Recalled copies that a person must delete, because the node cannot reach them."""

from collections.abc import Iterable
from dataclasses import dataclass

from consult_node.recall.wording import BECAUSE
from consult_node.store.ledger import Db, audit, copies, jobs, studies
from consult_node.store.ledger.copies import Copy


@dataclass(frozen=True)
class Deletion:
    """All that somebody needs to find a result at a station. The patient is the one that it was sent under."""

    job: int
    edition: int
    destination: str
    address: str
    instruction: str
    because: str
    sent: float
    study_uid: str
    patient_name: str  # empty, like the ID, once a forced purge has removed the study
    patient_id: str


def describe(db: Db, due: Iterable[Copy]) -> tuple[Deletion, ...]:
    """Return a description of each of these copies that a person must delete."""
    return tuple(_deletion(db, copy) for copy in due if copy.deletion_due)


def confirm(db: Db, copy: Copy, who: str) -> None:
    """Record that `who` has deleted a recalled copy."""
    copies.update(db, copy.id, deletion_due=False, deleted_by=who)
    audit.record(db, "deletion_confirmed", f"deleted at {copy.destination}", actor=who, job_id=copy.job_id)


def _deletion(db: Db, copy: Copy) -> Deletion:
    job = jobs.get(db, copy.job_id)
    study = job and studies.get(db, job.study_id)
    assert job and study and copy.recalled, "a copy is deleted with its job, and only a recalled one is due"
    where = (copy.destination, copy.address, copy.instruction, BECAUSE[copy.recalled], copy.sent)
    return Deletion(job.id, job.edition, *where, study.uid, job.patient_name, job.patient_id)
