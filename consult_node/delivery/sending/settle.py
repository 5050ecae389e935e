"""Derives a delivery's state, and the time of its next attempt, from the states of its objects."""

import time

from consult_node.config.model import Destination
from consult_node.recall.finish import after_delivery
from consult_node.store.ledger import Db, audit, deliveries, jobs
from consult_node.store.ledger.deliveries import Delivery, DeliveryKind, DeliveryState, Object, ObjectState

MAX_WAIT_SECONDS = 3600
# The first wait and the longest; it doubles in between.
WAITS_SECONDS = {
    DeliveryState.WAITING: (1, 60),  # an archive that returns gets its results within a minute
    DeliveryState.COMMITTING: (60, MAX_WAIT_SECONDS),  # an archive may take long to commit
    DeliveryState.REFUSED: (60, MAX_WAIT_SECONDS),  # somebody may reconfigure the archive
    DeliveryState.WITHDRAWN: (0, 0),
}


def settle(db: Db, delivery_id: int, destination: Destination, problem: str = "") -> None:
    """Record the outcome of an attempt: finish the delivery, or schedule the next one with exponential back-off."""
    delivery = deliveries.get(db, delivery_id)
    if not (delivery and delivery.is_under_way):
        return
    items = deliveries.objects(db, delivery_id)
    # A recall from a folder has no objects, so only the lack of a problem shows that it has been carried out.
    state = DeliveryState.WAITING if problem and destination.folder else _state(items, destination.commitment)
    problem = problem or "; ".join(sorted({item.problem for item in items if item.problem}))
    if state is DeliveryState.DELIVERED and _has_more_to_come(db, delivery):
        state = DeliveryState.WAITING
    if state is DeliveryState.DELIVERED:
        _finish(db, delivery, destination, items)
        return
    if state is DeliveryState.REFUSED and delivery.kind is DeliveryKind.RELEASE:
        state = DeliveryState.WITHDRAWN  # an archive that takes no SR must not keep the study here for ever
    attempts = delivery.attempts if state is delivery.state else 0
    first, longest = WAITS_SECONDS[DeliveryState.WAITING if problem and state is DeliveryState.COMMITTING else state]
    not_before = time.time() + min(first * 2 ** min(attempts, 16), longest)
    deliveries.update(db, delivery_id, state=state, attempts=attempts + 1, not_before=not_before, problem=problem)
    if problem and problem != delivery.problem:  # once, not for every attempt of a weekend
        audit.record(db, "undelivered", f"{destination.name}: {problem}", job_id=delivery.job_id)


def back_off_after_failed_commitment(db: Db, delivery: Delivery) -> None:
    """Wait longer after each failure. Every round stores the objects anew, so `settle` sees only progress."""
    failures = delivery.failed_commitments + 1
    seconds = min(WAITS_SECONDS[DeliveryState.WAITING][0] * 4 ** min(failures, 16), MAX_WAIT_SECONDS)
    settled = deliveries.get(db, delivery.id)
    not_before = max(time.time() + seconds, settled.not_before if settled else 0)
    deliveries.update(db, delivery.id, failed_commitments=failures, not_before=not_before)


def add_warning(db: Db, delivery_id: int, warning: str) -> None:
    """Record a destination's warning with the delivery and in the audit trail, once for all of its objects."""
    delivery = deliveries.get(db, delivery_id)
    if delivery and warning not in delivery.warning:
        deliveries.update(db, delivery_id, warning="; ".join(filter(None, [delivery.warning, warning])))
        audit.record(db, "warning", f"{delivery.destination}: {warning}", job_id=delivery.job_id)


def _has_more_to_come(db: Db, delivery: Delivery) -> bool:
    job = jobs.get(db, delivery.job_id)
    return delivery.kind is DeliveryKind.RESULT and job is not None and job.is_forthcoming


def _finish(db: Db, delivery: Delivery, destination: Destination, items: list[Object]) -> None:
    deliveries.update(db, delivery.id, state=DeliveryState.DELIVERED, attempts=0, problem="")
    count = sum(item.state is not ObjectState.SKIPPED for item in items)
    what = "removed, with a note" if delivery.kind is DeliveryKind.RECALL and destination.folder else f"{count} objects"
    proof = ", all committed" if destination.commitment else ""
    detail = f"{delivery.kind} to {destination.name} ({destination.address}): {what}{proof}"
    audit.record(db, "delivered", detail, job_id=delivery.job_id)
    after_delivery(db, delivery, destination)


def _state(items: list[Object], commitment: bool) -> DeliveryState:
    states = {item.state for item in items}
    if ObjectState.PENDING in states:
        return DeliveryState.WAITING
    if commitment and any(item.awaits_commitment for item in items):
        return DeliveryState.COMMITTING
    return DeliveryState.REFUSED if ObjectState.REFUSED in states else DeliveryState.DELIVERED
