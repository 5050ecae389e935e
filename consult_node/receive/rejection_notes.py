"""Applies an IOCM rejection note that has arrived: the instances that it names are no longer part of their study."""

from collections import defaultdict

from consult_node.lifecycle import transitions
from consult_node.recall.start import recall_result
from consult_node.receive.repeats import is_of
from consult_node.store.ledger import Db, audit, copies, jobs, pulls, studies
from consult_node.store.ledger.jobs import Cause
from consult_node.store.ledger.removal import patient_check
from consult_node.store.ledger.studies import Instance, InstanceStatus, StudyRecord
from dicom_profiles.intake import Header
from dicom_profiles.intake.parsing.header import Patient
from dicom_profiles.iocm import Reference, RejectionNote, Title


def apply_note(db: Db, note: RejectionNote, patient: Patient, caller: str) -> None:
    """Withdraw what the note names. Assembly then finds out whether a result depended on it."""
    by_study = defaultdict(list)
    for reference in note.references:
        by_study[reference.study_uid].append(reference)
    for study_uid, references in by_study.items():
        using_its_t1 = [studies.get(db, study_id) for study_id in pulls.studies_using(db, study_uid)]
        for study in filter(None, [studies.by_uid(db, study_uid), *using_its_t1]):
            # Expiry says that the archive no longer keeps the images, not that anything is wrong with them.
            expired = note.title is Title.RETENTION_EXPIRED
            withdrawn = 0 if expired else _withdraw(db, study, references, patient)
            detail = f"{note.title.meaning}: it names {len(references)} instances, and withdraws {withdrawn} here"
            audit.record(db, "rejection_note", detail, actor=caller, study_id=study.id)
            if not expired:
                _recall_removed_results(db, study, references)
                if not withdrawn:
                    _reject_named_results(db, study, references, note.title, caller)


def is_withdrawn(db: Db, study: StudyRecord, header: Header) -> bool:
    """Return whether a note has named a new instance. One that comes again under another patient is a correction."""
    if not studies.is_withdrawn(db, study.id, header.instance_uid, patient_check(study.uid, header.patient.id)):
        return False
    namesakes = studies.instances_with_uid(db, study.id, header.instance_uid)
    withdrawn = [one for one in namesakes if one.status == InstanceStatus.WITHDRAWN]
    return not withdrawn or any(is_of(one, header.patient) for one in withdrawn)


def _withdraw(db: Db, study: StudyRecord, references: list[Reference], patient: Patient) -> int:
    """Withdraw the named instances, and return how many of them are not the node's own objects."""
    named: list[Instance] = []
    for reference in references:
        held = studies.instances_with_uid(db, study.id, reference.instance_uid)
        # A note about the wrong patient's images may arrive after the corrected ones, which have the same UIDs.
        meant = [one for one in held if is_of(one, patient)] or held
        for patient_id in {Header.from_json(one.header).patient.id for one in meant} or {patient.id}:
            studies.add_withdrawal(db, study.id, reference.instance_uid, patient_check(study.uid, patient_id))
        named += [one for one in meant if one.status not in (InstanceStatus.WITHDRAWN, InstanceStatus.NOTE)]
    if named:
        revision = studies.note_alteration(db, study.id)
        studies.set_status(db, study.id, [one.key for one in named], InstanceStatus.WITHDRAWN, revision)
    return sum(not Header.from_json(one.header).ours for one in named)


def _recall_removed_results(db: Db, study: StudyRecord, references: list[Reference]) -> None:
    """Recall the removed results that used a named series. Their instances are gone, so series are compared."""
    named = {reference.series_uid for reference in references}
    for job in jobs.results_of_study(db, study.id):
        if job.removed and named.intersection(job.source_series):
            recall_result(db, job, Cause.IMAGES_WITHDRAWN)


def _reject_named_results(db: Db, study: StudyRecord, references: list[Reference], title: Title, caller: str) -> None:
    """Reject the results whose objects a note names, as when somebody rejects our series in PACS and not the scans."""
    named = copies.holding(db, study.id, {reference.instance_uid for reference in references})
    for job in jobs.results_of_study(db, study.id):
        if job.id in named and not job.recalled:
            transitions.reject(db, job, caller, f"A rejection note named it ({title.meaning}).")
