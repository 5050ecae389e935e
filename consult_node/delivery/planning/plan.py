"""Queues deliveries for destinations. Whether one may leave is decided by `rule`, at the moment of sending."""

from collections.abc import Sequence
from pathlib import Path

from pydicom.filereader import read_file_meta_info
from pydicom.misc import is_dicom
from pydicom.uid import MediaStorageDirectoryStorage

from consult_node.config.model import Config, Destination
from consult_node.delivery.rule import apply_rule, result_folder
from consult_node.routing.choice import routing_of
from consult_node.store.ledger import Db, audit, copies, deliveries
from consult_node.store.ledger.deliveries import DeliveryKind, DeliveryState, Object
from consult_node.store.ledger.jobs import Cause, Job
from pipeline.findings import UsageError

NOTICE_FOLDER = "notice"


def plan_result(db: Db, config: Config, job: Job, job_folder: Path, destinations: Sequence[Destination]) -> None:
    """Queue a job's result for each destination that the routing allows, or mark it missing if none was written."""
    for destination in routed(db, config, job, destinations):
        folder = result_folder(destination)
        if items := list_objects(job_folder / folder):
            queue(db, config, job.id, destination.name, DeliveryKind.RESULT, folder, items)
        else:
            note_missing_result(db, job, destination)


def note_missing_result(db: Db, job: Job, destination: Destination) -> None:
    """Record that a job wrote nothing for a destination's profile."""
    problem = f"the job wrote nothing for profile {destination.loaded_profile.name}: see its findings, then retry"
    _note_missing(db, job, destination, DeliveryKind.RESULT, result_folder(destination), problem)


def plan_notice(db: Db, config: Config, job: Job, job_folder: Path, destinations: Sequence[Destination]) -> None:
    """Queue a job's notice for each destination that the routing allows, and that is not a navigation system.

    A notice is never held: it has no result in it, and is of use only while it is fresh.
    """
    items = list_objects(job_folder / NOTICE_FOLDER)
    # The recall of a rejected result carries the same capture.
    told = [copy for copy in copies.of_job(db, job.id) if copy.recalled is Cause.REJECTED and not copy.navigation]
    for destination in routed(db, config, job, destinations):
        if destination.loaded_profile.navigation or any(
            copy.destination == destination.name or copy.address == destination.address for copy in told
        ):
            continue
        if items:
            queue(db, config, job.id, destination.name, DeliveryKind.NOTICE, NOTICE_FOLDER, items)
        else:
            problem = "no notice could be made from this study's files"
            _note_missing(db, job, destination, DeliveryKind.NOTICE, NOTICE_FOLDER, problem)


def routed(db: Db, config: Config, job: Job, destinations: Sequence[Destination]) -> list[Destination]:
    """Return those of the destinations that the routing rules allow for a job's study."""
    routing = routing_of(db, config, job.study_id)
    return [destination for destination in destinations if not routing.why_not_to(destination.name)]


def check_routed(db: Db, config: Config, job: Job, destinations: Sequence[Destination]) -> None:
    """Raise `UsageError` if the routing rules keep a job's study from all of these destinations."""
    routing = routing_of(db, config, job.study_id)
    reasons = [routing.why_not_to(destination.name) for destination in destinations]
    if reasons and all(reasons):
        raise UsageError(f"Job {job.id} cannot be sent: {reasons[0]}. The node's administrator can change the rule.")


def queue(
    db: Db, config: Config, job_id: int, name: str, kind: DeliveryKind, folder: str, items: Sequence[Object]
) -> None:
    """Queue objects for the destination of this name, in place of any earlier delivery of the same kind."""
    delivery = deliveries.get(db, deliveries.put(db, job_id, name, kind, folder, DeliveryState.WAITING, items))
    apply_rule(db, config, [delivery] if delivery else [])


def _note_missing(db: Db, job: Job, destination: Destination, kind: DeliveryKind, folder: str, problem: str) -> None:
    delivery_id = deliveries.put(db, job.id, destination.name, kind, folder, DeliveryState.MISSING, ())
    deliveries.update(db, delivery_id, problem=problem)
    audit.record(db, DeliveryState.MISSING, f"{destination.name}: {problem}", job_id=job.id)


def list_objects(folder: Path) -> list[Object]:
    """Return the DICOM instances under a folder, without any DICOMDIR."""
    files = [path for path in sorted(folder.rglob("*")) if path.is_file() and is_dicom(path)]
    metas = {str(path.relative_to(folder)): read_file_meta_info(path) for path in files}
    return [
        Object(name, meta.MediaStorageSOPClassUID, meta.MediaStorageSOPInstanceUID, meta.TransferSyntaxUID)
        for name, meta in metas.items()
        if meta.MediaStorageSOPClassUID != MediaStorageDirectoryStorage
    ]
