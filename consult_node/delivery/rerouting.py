"""Moves a delivery that cannot be completed to another destination, or gives it up."""

from dataclasses import replace
from pathlib import Path

from consult_node.config.model import Config, Destination
from consult_node.delivery.planning import plan
from consult_node.delivery.planning.recalls import reachable_copies
from consult_node.delivery.rule import Permission, may_send, result_folder, with_current_state
from consult_node.delivery.sending.attempt import place_of
from consult_node.recall.start import ask_for_deletion, recall_part
from consult_node.store.ledger import Db, audit, copies, deliveries
from consult_node.store.ledger.deliveries import Delivery, DeliveryKind, DeliveryState
from consult_node.store.ledger.jobs import Job
from pipeline.findings import UsageError


def find_stuck(db: Db, config: Config, job: Job) -> list[Delivery]:
    """Return the job's deliveries that are stranded, or that their destination does not take."""
    return [
        one for one in (with_current_state(db, config, one) for one in deliveries.of_job(db, job.id)) if one.is_stuck
    ]


def select_stuck(db: Db, config: Config, job: Job, name: str | None) -> list[Delivery]:
    """Return the deliveries that are stuck at the destination of this name.

    Raises `UsageError` if none is stuck there, or if no name is given and several destinations have stuck deliveries.
    """
    found = find_stuck(db, config, job)
    names = sorted({one.destination for one in found})
    if name is None and len(names) > 1:
        raise UsageError(f"Job {job.id} is stuck at {' and '.join(names)}. Say which destination is meant.")
    if name is not None and name not in names:
        raise UsageError(f"Nothing of job {job.id} is stuck at {name!r}. It is stuck at {' and '.join(names)}.")
    return [one for one in found if name in (None, one.destination)]


def move(db: Db, config: Config, job: Job, job_folder: Path, delivery: Delivery, to: Destination, who: str) -> None:
    """Queue a delivery for another destination, where the rule applies anew, so that what must be held is held.

    Raises `UsageError` if that destination cannot take it.
    """
    if delivery.kind is not DeliveryKind.RECALL:
        plan.check_routed(db, config, job, [to])
    audit.record(db, "moved", f"{delivery.kind} from {delivery.destination} to {to.name}", actor=who, job_id=job.id)
    if delivery.kind is DeliveryKind.RECALL:
        _move_recall(db, delivery, to)
    elif delivery.kind is DeliveryKind.RESULT:
        _move_result(db, config, job, job_folder, delivery, to)
    else:
        if may_send(db, config, replace(delivery, destination=to.name)).permission is Permission.STRAND:
            raise UsageError(f"A {delivery.kind} cannot go to {to.name}, which is a navigation destination.")
        _withdraw(db, delivery, f"moved to {to.name}")
        items = plan.list_objects(job_folder / delivery.folder)
        plan.queue(db, config, job.id, to.name, delivery.kind, delivery.folder, items)


def drop(db: Db, delivery: Delivery, who: str) -> None:
    """Give a delivery up. What it leaves behind that must not be used is left to a person to delete."""
    audit.record(db, "dropped", f"{delivery.kind} to {delivery.destination}", actor=who, job_id=delivery.job_id)
    recall_part(db, delivery)
    _withdraw(db, delivery, f"dropped by {who}")
    for copy in (
        reachable_copies(db, delivery.job_id, delivery.destination) if delivery.kind is DeliveryKind.RECALL else ()
    ):
        ask_for_deletion(db, copy, "its recall was dropped")


def _move_result(db: Db, config: Config, job: Job, job_folder: Path, delivery: Delivery, to: Destination) -> None:
    if not plan.list_objects(job_folder / result_folder(to)):
        raise UsageError(f"Job {job.id} wrote nothing for the profile of {to.name}. Retry it to compute that.")
    for copy in copies.at_destination(db, job.id, delivery.destination):
        if copy.address == to.address:
            copies.update(db, copy.id, destination=to.name)
    recall_part(db, delivery)
    _withdraw(db, delivery, f"moved to {to.name}")
    plan.plan_result(db, config, job, job_folder, [to])


def _move_recall(db: Db, delivery: Delivery, to: Destination) -> None:
    """Record that the copy is at the other destination, and make its recall due there."""
    place = place_of(to)
    if place.navigation and not place.is_folder:
        raise UsageError(
            f"{to.name} is a navigation station, which cannot be told of a recall. Drop the recall instead."
        )
    for copy in reachable_copies(db, delivery.job_id, delivery.destination):
        if copy.address and copy.is_folder != place.is_folder:
            raise UsageError(f"The result went to {copy.address}, and {to.name} is another kind of destination.")
        copies.update(db, copy.id, destination=to.name, address=to.address, is_folder=place.is_folder, recall_due=True)
    deliveries.delete(db, delivery.id)


def _withdraw(db: Db, delivery: Delivery, why: str) -> None:
    deliveries.update(db, delivery.id, state=DeliveryState.WITHDRAWN, problem=why)
