"""A delivery's state and its next attempt follow from the states of its objects."""

import time
from collections import Counter

from consult_node.config.model import Destination
from consult_node.ledger import Db, audit, deliveries
from consult_node.ledger.deliveries import DeliveryState, ObjectState

LONGEST_WAIT_SECONDS = 3600
# The first wait and the longest; it doubles in between.
WAITS_SECONDS = {
    DeliveryState.WAITING: (1, 60),  # an archive that returns gets its results within a minute
    DeliveryState.COMMITTING: (60, LONGEST_WAIT_SECONDS),  # asking again forgets the last question, so leave it time
    DeliveryState.REFUSED: (60, LONGEST_WAIT_SECONDS),  # somebody may reconfigure the archive
    DeliveryState.DELIVERED: (0, 0),
}


def settle(db: Db, delivery_id: int, destination: Destination, problem: str = "") -> None:
    delivery = deliveries.get(db, delivery_id)
    if not (delivery and delivery.is_owed):
        return
    items = deliveries.objects(db, delivery_id)
    state = _state(Counter(item.state for item in items), destination.commitment)
    problem = problem or "; ".join(sorted({item.problem for item in items if item.problem}))
    attempts = delivery.attempts if state is delivery.state else 0
    first, longest = WAITS_SECONDS[DeliveryState.WAITING if problem and state is DeliveryState.COMMITTING else state]
    not_before = time.time() + min(first * 2 ** min(attempts, 16), longest)
    if state is DeliveryState.DELIVERED:
        deliveries.update(db, delivery_id, state=state, attempts=0, problem="")
        proof = ", all committed" if destination.commitment else ""
        detail = f"{delivery.kind} to {destination.name} ({destination.address}): {len(items)} objects{proof}"
        audit.record(db, "delivered", detail, job_id=delivery.job_id)
        return
    deliveries.update(db, delivery_id, state=state, attempts=attempts + 1, not_before=not_before, problem=problem)
    if problem and problem != delivery.problem:  # once, not for every attempt of a weekend
        audit.record(db, "undelivered", f"{destination.name}: {problem}", job_id=delivery.job_id)


def _state(counts: Counter[ObjectState], commitment: bool) -> DeliveryState:
    if counts[ObjectState.PENDING]:
        return DeliveryState.WAITING
    if commitment and counts[ObjectState.SENT]:
        return DeliveryState.COMMITTING
    return DeliveryState.REFUSED if counts[ObjectState.REFUSED] else DeliveryState.DELIVERED
