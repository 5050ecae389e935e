"""Removes a study's patient data from the ledger, and keeps what the node must remember of it.

What stays is the UIDs, which the audit trail holds as well, and for each result its number, its decision and where it
went. So a study that comes again is still held after a rejection, and its earlier result can still be recalled.
"""

import hashlib
import json
import secrets

from consult_node.store.ledger import Db, jobs, studies
from consult_node.store.ledger.studies import Labels, StudyRecord

EXPORTED_FOLDER_CHARACTERS = 6  # of a study's folder name, which are part of its results' names in a folder destination


def patient_check(study_uid: str, patient_id: str) -> str:
    """Return 16 bits that tell whether a study has come again under another patient ID, and are too few to name one."""
    return hashlib.sha256(ascii((study_uid, patient_id)).encode()).hexdigest()[:4]


def remove_study(db: Db, study: StudyRecord) -> None:
    """Delete a study. If it had a result or a rejection note, keep its row without the patient's data."""
    used = studies.assessment(db, study.id).used_series
    for job in jobs.of_study(db, study.id):
        jobs.update(db, job.id, patient_check=patient_check(study.uid, job.patient_id), source_series=json.dumps(used))
    of_study = "job_id IN (SELECT id FROM jobs WHERE study_id = :id)"
    for statement in (
        "DELETE FROM instances WHERE study_id = :id",
        "DELETE FROM pulls WHERE study_uid = (SELECT uid FROM studies WHERE id = :id)",
        f"DELETE FROM jobs WHERE study_id = :id AND NOT {jobs.GAVE_A_RESULT}",
        f"DELETE FROM deliveries WHERE {of_study}",
        # Only a rejection note needs to name the objects, and navigation gets none.
        "DELETE FROM copied_objects WHERE copy_id IN "
        f"(SELECT id FROM copies WHERE {of_study} AND (navigation OR recalled IS NOT NULL AND NOT recall_due))",
        "UPDATE jobs SET removed = 1, outdated = 1, patient_name = '', patient_id = '', reason = NULL, steps = '[]', "
        "findings = '[]', accepted_doubts = '[]', ml_tp_mm = '{}', notice_due = 0, release_record_due = 0, "
        "edit_set = '' WHERE study_id = :id",
    ):
        db.execute(statement, {"id": study.id})
    query = "SELECT 1 FROM jobs WHERE study_id = :id UNION ALL SELECT 1 FROM withdrawals WHERE study_id = :id"
    if not db.execute(query, {"id": study.id}).fetchone():
        studies.delete(db, study.id)
        return
    # The old folder is about to be erased, so an instance that arrives meanwhile must go to another.
    folder = study.folder[:EXPORTED_FOLDER_CHARACTERS] + secrets.token_hex(8)
    forgotten = vars(Labels()) | {"searchable": "", "assessment": None, "patient_restored": False}
    studies.update(db, study.id, folder=folder, instances=0, assessed_revision=study.revision, **forgotten)
