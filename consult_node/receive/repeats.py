"""Decides what becomes of an instance that arrives under a UID and a patient that the node already has."""

from collections.abc import Callable
from enum import Enum, auto

from consult_node.store.ledger import Db, jobs, studies
from consult_node.store.ledger.jobs import Decision
from consult_node.store.ledger.studies import Instance, InstanceStatus, StudyRecord
from dicom_profiles.intake import Header
from dicom_profiles.intake.parsing.header import Patient
from dicom_profiles.intake.selection.patients import differences


class Repeat(Enum):
    """How a second copy of an instance compares with the first."""

    DUPLICATE = auto()
    SAME_CONTENT = auto()  # recoded or retagged, as archives do when they forward
    WORSE_QUALITY = auto()
    REPLACEMENT = auto()


def known_copy(db: Db, study: StudyRecord, header: Header, key: str) -> Instance | None:
    """Return the instance with this UID under the same person, whose name an archive may have spelt differently."""
    namesakes = studies.instances_with_uid(db, study.id, header.instance_uid)
    exact = [one for one in namesakes if one.key == key]
    return next(iter(exact or [one for one in namesakes if is_of(one, header.patient)]), None)


def is_of(instance: Instance, patient: Patient) -> bool:
    """Return whether an instance belongs to this patient."""
    return not differences([patient, Header.from_json(instance.header).patient])


def classify(
    db: Db, study: StudyRecord, header: Header, digest: str, known: Instance, content_differs: Callable[[], bool]
) -> Repeat:
    """Return how a new copy of an instance compares with the known one.

    The first copy stays, unless the new one is of better quality, has other content, or follows a job that was refused,
    failed or was rejected. A copy of worse quality never replaces it.
    """
    if digest == known.digest or header.ours:
        return Repeat.DUPLICATE
    new, old = _quality(header), _quality(Header.from_json(known.header))
    if new < old:
        return Repeat.WORSE_QUALITY
    # An archive that sends a withdrawn image again, however it is encoded, has not corrected it.
    mends = known.status == InstanceStatus.ACTIVE and (new > old or _last_job_was_unusable(db, study))
    return Repeat.REPLACEMENT if mends or content_differs() else Repeat.SAME_CONTENT


def reassert_patient(db: Db, study: StudyRecord, header: Header, known: Instance) -> None:
    """Count a duplicate as a change if its image has since come under another patient: it may undo that correction."""
    if known.status in (InstanceStatus.CORRECTED, InstanceStatus.RETURNED):
        status = InstanceStatus.RETURNED
    elif known.status == InstanceStatus.ACTIVE and not header.ours and _has_later_rival(db, study, header, known):
        status = InstanceStatus.ACTIVE
    else:
        return
    studies.set_status(db, study.id, [known.key], status, studies.note_alteration(db, study.id))


def _has_later_rival(db: Db, study: StudyRecord, header: Header, known: Instance) -> bool:
    return any(
        other.status in (InstanceStatus.ACTIVE, InstanceStatus.RETURNED)
        and other.revision > known.revision
        and not is_of(other, header.patient)
        for other in studies.instances_with_uid(db, study.id, known.uid)
    )


def _last_job_was_unusable(db: Db, study: StudyRecord) -> bool:
    ended = [job for job in jobs.of_study(db, study.id) if job.finished]
    return bool(ended) and (ended[-1].state.is_unsuccessful or ended[-1].decision is Decision.REJECTED)


def _quality(header: Header) -> tuple[bool, ...]:
    weightings = [frame.weighting for frame in header.frames]
    has_bvalues = any(weighting.bvalue is not None for weighting in weightings)
    return not header.damage, any(weighting.gradient for weighting in weightings), has_bvalues, not header.lossy
