"""Tells a study that has come again under a corrected patient from a study that mixes two people's series.

In a correction the same images arrive twice, under two patients. Two people's series have no image in common.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from consult_node.store.ledger import Db, audit, studies
from consult_node.store.ledger.studies import InstanceStatus, StudyRecord
from dicom_profiles.intake import Header, summarise_headers
from dicom_profiles.intake.parsing.header import Patient
from dicom_profiles.intake.selection.patients import differences


class StoredInstance(NamedTuple):
    """An instance in the ledger, with its header read."""

    key: str
    header: Header
    revision: int
    status: str


@dataclass(frozen=True)
class Correction:
    """A study's instances under the wrong patient, and those under the right one that replace them."""

    wrong: list[StoredInstance]  # everything under the patient that is being replaced
    right: list[StoredInstance]
    is_complete: bool  # enough has come under the right patient to do without the wrong one


def load(db: Db, study: StudyRecord, status: InstanceStatus = InstanceStatus.ACTIVE) -> list[StoredInstance]:
    """Return a study's instances that have this status, with their headers parsed."""
    found = studies.instances(db, study.id, status)
    return [StoredInstance(one.key, Header.from_json(one.header), one.revision, one.status) for one in found]


def find_correction(instances: Sequence[StoredInstance]) -> Correction | None:
    """Return the correction that a study's active and returned instances show, or None if they show none."""
    by_patient: dict[Patient, list[StoredInstance]] = defaultdict(list)
    for one in instances:
        if not one.header.ours:
            by_patient[one.header.patient].append(one)
    present = [
        patient for patient, theirs in by_patient.items() if any(one.status == InstanceStatus.ACTIVE for one in theirs)
    ]
    if restoration := _return_without_rival(by_patient, present):
        return restoration
    if not differences(by_patient):
        return None
    latest_first = sorted(by_patient, key=lambda patient: -_first_revision(by_patient[patient]))
    found = [correction for patient in latest_first if (correction := _correction_to(patient, by_patient))]
    # Returned instances are not part of the study until they are complete, so nothing waits for the rest of them.
    begun = (one for one in found if any(instance.status == InstanceStatus.ACTIVE for instance in one.right))
    return next((one for one in found if one.is_complete), None) or next(begun, None)


def apply_correction(db: Db, study: StudyRecord, correction: Correction) -> None:
    """Make the right patient's instances active, mark the wrong patient's as corrected, and audit the change."""
    returned = [one.key for one in correction.right if one.status == InstanceStatus.RETURNED]
    # Whatever else had returned is overtaken by this correction, and must come once more to count.
    overtaken = [one.key for one in studies.instances(db, study.id, InstanceStatus.RETURNED)]
    studies.set_status(db, study.id, overtaken + [one.key for one in correction.wrong], InstanceStatus.CORRECTED)
    studies.set_status(db, study.id, returned, InstanceStatus.ACTIVE)
    studies.update(db, study.id, patient_restored=bool(returned))
    studies.note_alteration(db, study.id)
    detail = f"{len(correction.right)} instances under another patient replace {len(correction.wrong)}"
    audit.record(db, "corrected", detail, study_id=study.id)


def _return_without_rival(by_patient: dict[Patient, list[StoredInstance]], present: list[Patient]) -> Correction | None:
    """Return the correction back to an earlier patient, after a rejection note has withdrawn the later one's images."""
    returned = [one for theirs in by_patient.values() for one in theirs if one.status == InstanceStatus.RETURNED]
    if not returned:
        return None
    patient = max(returned, key=lambda one: one.revision).header.patient
    if differences([patient, *present]):
        return None
    right = _of_person(patient, by_patient)
    return None if summarise_headers(one.header for one in right).refusals else Correction([], right, True)


def _of_person(patient: Patient, by_patient: dict[Patient, list[StoredInstance]]) -> list[StoredInstance]:
    return [one for other, theirs in by_patient.items() if not differences([patient, other]) for one in theirs]


def _correction_to(patient: Patient, by_patient: dict[Patient, list[StoredInstance]]) -> Correction | None:
    right = _of_person(patient, by_patient)
    arrived = {name: one.revision for one in right for name in _image_names(one.header)}

    def resent_at(one: StoredInstance) -> int:
        return max(arrived.get(name, 0) for name in _image_names(one.header))

    wrong: list[StoredInstance] = []
    for other, theirs in by_patient.items():
        active = [one for one in theirs if one.status == InstanceStatus.ACTIVE] if differences([patient, other]) else []
        is_later = [resent_at(one) > one.revision for one in active if resent_at(one)]
        # Two transfers may overlap. The patient who was there first wins only by repeating all that the other sent.
        if is_later and (any if _first_revision(right) > _first_revision(active) else all)(is_later):
            wrong += active
    if not wrong:
        return None
    # A prior T1 is not sent again with the study. It goes with the wrong patient, and another is sought.
    own = [one for one in wrong if one.header.study_uid == right[0].header.study_uid]
    return Correction(wrong, right, _can_do_without([one for one in own if not resent_at(one)], wrong, right))


def _can_do_without(not_resent: list[StoredInstance], wrong: list[StoredInstance], right: list[StoredInstance]) -> bool:
    """Return whether all has come again, or at least a whole study with no series that is only partly resent."""
    if not not_resent:
        return True
    if summarise_headers(one.header for one in right).refusals:
        return False
    used = {series.uid for series in summarise_headers(one.header for one in wrong).series if series.used}
    lacking = {one.key for one in not_resent}
    begun = {one.header.series_uid for one in wrong if one.key not in lacking}
    return not used & begun & {one.header.series_uid for one in not_resent}


def _image_names(header: Header) -> Iterator[Hashable]:
    """Yield what an image can be recognised by. Some archives give a corrected image new UIDs."""
    yield header.instance_uid
    if header.frames and header.instance_number is not None:
        place = (header.series_number, header.instance_number, header.frames)
        yield header.series_uid, place
        if header.acquired or header.frame_of_reference_uid:
            yield header.study_date, header.acquired, header.frame_of_reference_uid, place


def _first_revision(instances: list[StoredInstance]) -> int:
    return min(one.revision for one in instances)
