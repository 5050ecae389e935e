"""Queues a new result so that its SEG and its summary leave first, if need be while the job is still running."""

from collections.abc import Collection, Sequence
from pathlib import Path

from pydicom.uid import SegmentationStorage

from consult_node.config.model import Config
from consult_node.delivery.planning import plan
from consult_node.delivery.rule import result_folder, takes_first_objects
from consult_node.store.ledger import Db, deliveries
from consult_node.store.ledger.deliveries import DeliveryKind, DeliveryState, Object
from consult_node.store.ledger.jobs import Job


def plan_first_objects(db: Db, config: Config, job: Job, job_folder: Path, first: Collection[Path]) -> None:
    """Queue the files that a running job has written first, for the destinations that need not wait for the rest."""
    for destination in filter(takes_first_objects, plan.routed(db, config, job, config.destinations)):
        folder = result_folder(destination)
        if items := _among(plan.list_objects(job_folder / folder), job_folder / folder, first):
            plan.queue(db, config, job.id, destination.name, DeliveryKind.RESULT, folder, items)


def plan_new_result(
    db: Db, config: Config, job: Job, job_folder: Path, first: Collection[Path], profiles: Collection[str]
) -> None:
    """Queue the result of a job that has just finished, or the rest of it where its first objects are queued.

    The files in `first` lead. `profiles` names those that were written whole, and any other is marked missing.
    """
    begun = {one.destination: one for one in deliveries.of_job(db, job.id) if one.kind is DeliveryKind.RESULT}
    for destination in plan.routed(db, config, job, config.destinations):
        folder = result_folder(destination)
        items = plan.list_objects(job_folder / folder) if destination.loaded_profile.name in profiles else []
        if not items:
            plan.note_missing_result(db, job, destination)
        elif delivery := begun.get(destination.name):
            queued = {item.uid for item in deliveries.objects(db, delivery.id)}
            deliveries.add_objects(db, delivery.id, [item for item in items if item.uid not in queued])
            deliveries.update(db, delivery.id, state=DeliveryState.WAITING, attempts=0, not_before=0)
        else:
            ordered = list(dict.fromkeys([*_among(items, job_folder / folder, first), *items]))
            plan.queue(db, config, job.id, destination.name, DeliveryKind.RESULT, folder, ordered)


def _among(items: Sequence[Object], folder: Path, files: Collection[Path]) -> list[Object]:
    """Return the objects under `folder` that are among `files`, a SEG first."""
    chosen = [item for item in items if folder / item.path in files]
    return sorted(chosen, key=lambda item: item.sop_class != SegmentationStorage)
