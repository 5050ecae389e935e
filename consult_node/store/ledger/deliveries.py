"""The queue of deliveries to each destination, with the state of each object."""

import sqlite3
import time
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from enum import StrEnum
from typing import Any

from consult_node.store.ledger import Db

KEY_OBJECT_SELECTION = "1.2.840.10008.5.1.4.1.1.88.59"


class DeliveryKind(StrEnum):
    """What a delivery carries."""

    RESULT = "result"
    NOTICE = "notice"  # of a refusal, a failure or a rejection
    RECALL = "recall"
    RELEASE = "release"  # the SR that records a release


class DeliveryState(StrEnum):
    """How far a delivery has got."""

    HELD = "held"
    WAITING = "waiting"
    COMMITTING = "committing"
    REFUSED = "refused"  # the destination has all that it will take, but not all
    MISSING = "missing"  # the job wrote nothing for this destination's profile
    STRANDED = "stranded"  # the configuration no longer has the destination, or it is now of another kind
    DELIVERED = "delivered"
    WITHDRAWN = "withdrawn"


class ObjectState(StrEnum):
    """How far one object of a delivery has got."""

    PENDING = "pending"
    SENT = "sent"
    COMMITTED = "committed"
    REFUSED = "refused"
    SKIPPED = "skipped"  # a rejection note that the destination does not want


@dataclass(frozen=True)
class Delivery:
    """A job's result, notice, recall or release record for one destination."""

    id: int
    job_id: int
    destination: str
    kind: DeliveryKind
    folder: str  # within the job's folder
    state: DeliveryState
    attempts: int  # that have failed in a row
    not_before: float
    problem: str
    transaction_uid: str | None  # of the storage commitment that was last asked for, until it is answered
    changed: float
    warning: str  # what the destination remarked about objects that it stored
    failed_commitments: int

    @property
    def is_owed(self) -> bool:
        """Whether it is outstanding: neither delivered nor withdrawn."""
        return self.state not in (DeliveryState.DELIVERED, DeliveryState.WITHDRAWN)

    @property
    def is_under_way(self) -> bool:
        """Whether the node tries to complete it by itself."""
        return self.state in (DeliveryState.WAITING, DeliveryState.COMMITTING, DeliveryState.REFUSED)

    @property
    def is_stuck(self) -> bool:
        """Whether it is stranded, or its destination does not take it. Such a delivery can be moved or dropped."""
        return self.state is DeliveryState.STRANDED or (self.is_under_way and bool(self.problem))

    @property
    def remark(self) -> str:
        """The problem and the warning, in one text."""
        return "; ".join(filter(None, [self.problem, self.warning]))


@dataclass(frozen=True)
class Object:
    """One DICOM object of a delivery."""

    path: str  # within the delivery's folder
    sop_class: str
    uid: str
    syntax: str
    id: int = 0
    state: ObjectState = ObjectState.PENDING
    failures: int = 0
    problem: str = ""

    @property
    def is_rejection_note(self) -> bool:
        """Whether it is an IOCM rejection note, the only Key Object Selection that the node sends."""
        return self.sop_class == KEY_OBJECT_SELECTION

    @property
    def awaits_commitment(self) -> bool:
        """Whether it is sent and not committed. A rejection note never waits, as an archive need not keep it."""
        return self.state is ObjectState.SENT and not self.is_rejection_note


OWED = "deliveries.state NOT IN ('delivered', 'withdrawn')"
_UNDER_WAY = "state IN ('waiting', 'committing', 'refused')"


def _delivery(row: sqlite3.Row) -> Delivery:
    decoded: dict[str, Any] = {"kind": DeliveryKind(row["kind"]), "state": DeliveryState(row["state"])}
    return Delivery(**(dict(row) | decoded))


def _select(db: Db, where: str, *values: object) -> list[Delivery]:
    return [_delivery(row) for row in db.execute(f"SELECT * FROM deliveries WHERE {where} ORDER BY id", values)]


def get(db: Db, delivery_id: int) -> Delivery | None:
    """Return a delivery, or None."""
    return next(iter(_select(db, "id = ?", delivery_id)), None)


def of_job(db: Db, job_id: int) -> list[Delivery]:
    """Return a job's deliveries."""
    return _select(db, "job_id = ?", job_id)


def owed_for_study(db: Db, study_id: int) -> list[Delivery]:
    """Return the outstanding deliveries of all of a study's jobs."""
    return _select(db, f"{OWED} AND job_id IN (SELECT id FROM jobs WHERE study_id = ?)", study_id)


def owed(db: Db) -> list[Delivery]:
    """Return all outstanding deliveries."""
    return _select(db, OWED)


def add_transaction(db: Db, delivery_id: int, transaction_uid: str) -> None:
    """Record a request for storage commitment. Earlier ones are kept, since a slow archive may still answer them."""
    db.execute("INSERT INTO commitments SELECT ?, id FROM deliveries WHERE id = ?", (transaction_uid, delivery_id))
    update(db, delivery_id, transaction_uid=transaction_uid)


def take_transaction(db: Db, transaction_uid: str) -> Delivery | None:
    """Return the delivery that a report of storage commitment is about, and mark the request as answered."""
    query = "DELETE FROM commitments WHERE transaction_uid = ? RETURNING delivery_id"
    rows = db.execute(query, (transaction_uid,)).fetchall()
    return get(db, rows[0][0]) if rows else None


def due(db: Db, destination: str, max_wait_seconds: float) -> list[Delivery]:
    """Return what is to be attempted now, recalls first. A wait longer than any we set means the clock was put back."""
    now = time.time()
    where = f"{_UNDER_WAY} AND destination = ? AND not_before NOT BETWEEN ? AND ?"
    found = _select(db, where, destination, now, now + max_wait_seconds)
    return sorted(found, key=lambda delivery: delivery.kind is not DeliveryKind.RECALL)


def count_by_state(db: Db) -> dict[tuple[str, DeliveryState], int]:
    """Return the number of deliveries for each destination and state."""
    rows = db.execute("SELECT state, destination, count(*) FROM deliveries GROUP BY 1, 2")
    return {(destination, DeliveryState(state)): count for state, destination, count in rows}


def put(
    db: Db,
    job_id: int,
    destination: str,
    kind: DeliveryKind,
    folder: str,
    state: DeliveryState,
    items: Iterable[Object],
) -> int:
    """Add a delivery with its objects, in place of one of the same job, destination and kind. Returns its ID."""
    db.execute("DELETE FROM deliveries WHERE job_id = ? AND destination = ? AND kind = ?", (job_id, destination, kind))
    delivery_id = db.execute(
        "INSERT INTO deliveries (job_id, destination, kind, folder, state, changed) VALUES (?, ?, ?, ?, ?, ?) "
        "RETURNING id",
        (job_id, destination, kind, folder, state, time.time()),
    ).fetchone()[0]
    add_objects(db, delivery_id, items)
    return delivery_id


def add_objects(db: Db, delivery_id: int, items: Iterable[Object]) -> None:
    """Add objects to a delivery. They are sent in this order, after those that it has."""
    db.executemany(
        "INSERT INTO objects (delivery_id, path, sop_class, uid, syntax, state) VALUES (?, ?, ?, ?, ?, ?)",
        [(delivery_id, item.path, item.sop_class, item.uid, item.syntax, item.state) for item in items],
    )


def update(db: Db, delivery_id: int, **columns: object) -> None:
    """Set columns of a delivery, unless it is withdrawn: a sender that was at work must not undo a withdrawal."""
    assignments = ", ".join(f"{name} = :{name}" for name in (*columns, "changed"))
    query = f"UPDATE deliveries SET {assignments} WHERE id = :id AND state != 'withdrawn'"
    db.execute(query, columns | {"changed": time.time(), "id": delivery_id})


def delete(db: Db, delivery_id: int) -> None:
    """Delete a delivery with its objects."""
    db.execute("DELETE FROM deliveries WHERE id = ?", (delivery_id,))


def cancel_back_off(db: Db) -> None:
    """Cancel the back-off of every delivery that is under way."""
    db.execute(f"UPDATE deliveries SET not_before = 0 WHERE {_UNDER_WAY}")


def withdraw(db: Db, job_id: int, kinds: Sequence[DeliveryKind]) -> None:
    """Withdraw a job's outstanding deliveries of these kinds."""
    for delivery in of_job(db, job_id):
        if delivery.is_owed and delivery.kind in kinds:
            update(db, delivery.id, state=DeliveryState.WITHDRAWN, problem="")


def objects(db: Db, delivery_id: int) -> list[Object]:
    """Return a delivery's objects, fewest failures first, so that one that makes the peer abort delays no other."""
    rows = db.execute(
        "SELECT path, sop_class, uid, syntax, id, state, failures, problem FROM objects WHERE delivery_id = ? "
        "ORDER BY failures, id",
        (delivery_id,),
    )
    return [replace(Object(**row), state=ObjectState(row["state"])) for row in rows]


def start_over(db: Db, delivery_id: int) -> None:
    """Make every object of a delivery pending again."""
    db.execute("UPDATE objects SET state = 'pending', failures = 0, problem = '' WHERE delivery_id = ?", (delivery_id,))


def count_objects(db: Db, delivery_id: int) -> Counter[ObjectState]:
    """Return how many of a delivery's objects are in each state."""
    rows = db.execute("SELECT state, count(*) FROM objects WHERE delivery_id = ? GROUP BY 1", (delivery_id,))
    return Counter({ObjectState(state): count for state, count in rows})


def mark(db: Db, delivery_id: int, uid: str, state: ObjectState, problem: str = "") -> None:
    """Set the state of an object. A `problem` counts as one more failure."""
    db.execute(
        "UPDATE objects SET state = ?, problem = ?, failures = failures + ? WHERE delivery_id = ? AND uid = ?",
        (state, problem, bool(problem), delivery_id, uid),
    )
