"""Which destination is owed what, and what must wait for a release."""

from collections.abc import Sequence
from pathlib import Path

from pydicom.filereader import read_file_meta_info
from pydicom.misc import is_dicom
from pydicom.uid import MediaStorageDirectoryStorage

from consult_node.config.model import Destination
from consult_node.ledger import Db, audit, deliveries, jobs
from consult_node.ledger.deliveries import DeliveryState, Kind, Object
from consult_node.ledger.jobs import Decision, Job, State

NOTICE_FOLDER = "notice"


def plan_result(db: Db, job: Job, job_folder: Path, destinations: Sequence[Destination]) -> None:
    for destination in destinations:
        profile = destination.loaded_profile.name
        folder = f"result/dicom/{profile}"
        items = list_objects(job_folder / folder)
        hold = _why_held(db, job, destination)
        state = DeliveryState.MISSING if not items else DeliveryState.HELD if hold else DeliveryState.WAITING
        delivery_id = deliveries.put(db, job.id, destination.name, Kind.RESULT, folder, state, items)
        if state is not DeliveryState.WAITING:
            problem = hold if items else f"the job wrote nothing for profile {profile}: see its findings, then retry"
            deliveries.update(db, delivery_id, problem=problem)
            audit.record(db, state, f"{destination.name}: {problem}", job_id=job.id)


def plan_notice(db: Db, job: Job, job_folder: Path, destinations: Sequence[Destination]) -> None:
    """A notice is never held: it has no result in it, and is of use only while it is fresh."""
    items = list_objects(job_folder / NOTICE_FOLDER)
    state = DeliveryState.WAITING if items else DeliveryState.MISSING
    for destination in destinations:
        if not destination.loaded_profile.navigation:
            delivery_id = deliveries.put(db, job.id, destination.name, Kind.NOTICE, NOTICE_FOLDER, state, items)
            if not items:
                deliveries.update(db, delivery_id, problem="no notice could be made from this study's files")


def _why_held(db: Db, job: Job, destination: Destination) -> str:
    if job.decision is Decision.RELEASED:
        return ""
    if destination.hold == "always":
        return "it waits for a release of every result"
    if not destination.loaded_profile.navigation:
        return ""
    if job.state is State.REVIEW:
        return "the result is marked for review"
    # The same scans give the same tract, so running them again must not undo a person's decision.
    if any(earlier.decision is Decision.REJECTED for earlier in jobs.of_study(db, job.study_id)):
        return "an earlier result of this study was rejected"
    return ""


def list_objects(folder: Path) -> list[Object]:
    """The DICOM instances in a folder. A DICOMDIR is for media, and is none."""
    files = [path for path in sorted(folder.rglob("*")) if path.is_file() and is_dicom(path)]
    metas = {str(path.relative_to(folder)): read_file_meta_info(path) for path in files}
    return [
        Object(name, meta.MediaStorageSOPClassUID, meta.MediaStorageSOPInstanceUID, meta.TransferSyntaxUID)
        for name, meta in metas.items()
        if meta.MediaStorageSOPClassUID != MediaStorageDirectoryStorage
    ]
