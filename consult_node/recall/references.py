"""The UIDs by which a rejection note names the objects that were sent."""

from collections.abc import Iterable

from consult_node.runtime import logs
from consult_node.store.ledger import Db, Ledger, copies
from consult_node.store.ledger.copies import Copy
from consult_node.store.ledger.studies import StudyRecord
from consult_node.store.storage import Storage
from dicom_profiles.intake import read_header
from dicom_profiles.iocm import Reference


def complete_references(ledger: Ledger, storage: Storage, study: StudyRecord) -> None:
    """Read the series of each object that an archive was sent. Call it before the study's files are removed."""
    with ledger.read() as db:
        lacking = [
            (copy, item)
            for copy in copies.of_study(db, study.id)
            if not copy.navigation
            for item in copies.objects(db, copy.id)
            if item.series_uid is None
        ]
    found = []
    for copy, item in lacking:
        with logs.surviving("recall_fault", job=copy.job_id):  # a note without this object is better than none
            if header := read_header(storage.job(study.folder, copy.job_id) / item.path):
                found.append((copy.id, item.uid, header.series_uid, header.study_uid))
    if found:
        with ledger.write() as db:
            for row in found:
                copies.set_series(db, *row)


def references_to(db: Db, study: StudyRecord, sent: Iterable[Copy]) -> list[Reference]:
    """Return a reference to each object of these copies whose series is known."""
    items = {item.uid: item for copy in sent for item in copies.objects(db, copy.id)}
    return [
        Reference(one.study_uid or study.uid, one.series_uid, one.sop_class, one.uid)
        for one in items.values()
        if one.series_uid
    ]
