"""Records where each result, or part of one, has been sent. A recall starts from these rows."""

import sqlite3
import time
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

from consult_node.store.ledger import Db, update_row
from consult_node.store.ledger.jobs import Cause


class Place(NamedTuple):
    """A destination as it was configured when something was sent to it."""

    destination: str
    address: str  # empty for what an earlier release sent, while no destination has that name
    is_folder: bool
    navigation: bool


@dataclass(frozen=True)
class Copy:
    """What one destination has been sent of one result, and the state of its recall."""

    id: int
    job_id: int
    destination: str
    address: str
    is_folder: bool
    navigation: bool
    sent: float  # when its first object left
    recalled: Cause | None
    recall_due: bool  # the recall has yet to be written and queued
    deletion_due: bool  # a person must delete it there, and has not confirmed that yet
    deleted_by: str | None

    @property
    def is_at_station(self) -> bool:
        """Whether it went straight to a navigation station, which cannot be told of a recall."""
        return self.navigation and not self.is_folder

    @property
    def instruction(self) -> str:
        """What a person is asked to do with a recalled copy."""
        return "delete this at the station" if self.navigation else "delete this at the destination"


class CopiedObject(NamedTuple):
    """One DICOM object of a copy."""

    uid: str
    sop_class: str
    path: str  # within the job's folder
    series_uid: str | None = None
    study_uid: str | None = None  # another than the job's, if it used a prior T1


def _copy(row: sqlite3.Row) -> Copy:
    decoded: dict[str, Any] = {key: bool(row[key]) for key in ("is_folder", "navigation", "recall_due", "deletion_due")}
    decoded["recalled"] = row["recalled"] and Cause(row["recalled"])
    return Copy(**(dict(row) | decoded))


def _select(db: Db, where: str, *values: object) -> list[Copy]:
    return [_copy(row) for row in db.execute(f"SELECT * FROM copies WHERE {where} ORDER BY id", values)]


def of_job(db: Db, job_id: int) -> list[Copy]:
    """Return the copies of a job's result."""
    return _select(db, "job_id = ?", job_id)


def at_destination(db: Db, job_id: int, destination: str) -> list[Copy]:
    """Return a job's copies at the destination of this name."""
    return _select(db, "job_id = ? AND destination = ?", job_id, destination)


def of_study(db: Db, study_id: int) -> list[Copy]:
    """Return the copies of all of a study's results."""
    return _select(db, "job_id IN (SELECT id FROM jobs WHERE study_id = ?)", study_id)


def owing_a_recall(db: Db) -> list[Copy]:
    """Return the copies whose recall has yet to be written and queued."""
    return _select(db, "recall_due")


def to_delete(db: Db) -> list[Copy]:
    """Return the copies that a person must delete."""
    return _select(db, "deletion_due")


def find(db: Db, job_id: int, place: Place) -> Copy | None:
    """Return the copy at this place that has not been recalled."""
    where = "job_id = ? AND destination = ? AND address = ? AND is_folder = ? AND navigation = ? AND recalled IS NULL"
    return next(iter(_select(db, where, job_id, *place)), None)


def holding(db: Db, study_id: int, uids: set[str]) -> set[int]:
    """Return the jobs of a study whose results have sent any of these SOP Instance UIDs."""
    return {copy.job_id for copy in of_study(db, study_id) if any(one.uid in uids for one in objects(db, copy.id))}


def record(db: Db, job_id: int, place: Place, items: Iterable[CopiedObject]) -> list[str]:
    """Record that objects are about to leave. Returns the UIDs of those that have not been offered there before."""
    if known := find(db, job_id, place):
        copy_id = known.id
    else:
        query = (
            "INSERT INTO copies (job_id, destination, address, is_folder, navigation, sent) VALUES (?, ?, ?, ?, ?, ?) "
            "RETURNING id"
        )
        copy_id = db.execute(query, (job_id, *place, time.time())).fetchone()[0]
    query = "INSERT OR IGNORE INTO copied_objects VALUES (?, ?, ?, ?, ?, ?)"
    return [item.uid for item in items if db.execute(query, (copy_id, *item)).rowcount]


def unrecord(db: Db, job_id: int, place: Place, uid: str) -> None:
    """Forget an object that the destination turned down, since an archive may refuse a note that names it."""
    if copy := find(db, job_id, place):
        db.execute("DELETE FROM copied_objects WHERE copy_id = ? AND uid = ?", (copy.id, uid))
        if not db.execute("SELECT 1 FROM copied_objects WHERE copy_id = ?", (copy.id,)).fetchone():
            db.execute("DELETE FROM copies WHERE id = ?", (copy.id,))


def objects(db: Db, copy_id: int) -> list[CopiedObject]:
    """Return the objects of a copy, in the order of their paths."""
    query = "SELECT uid, sop_class, path, series_uid, study_uid FROM copied_objects WHERE copy_id = ? ORDER BY path"
    return [CopiedObject(*row) for row in db.execute(query, (copy_id,))]


def set_series(db: Db, copy_id: int, uid: str, series_uid: str, study_uid: str) -> None:
    """Record the series and the study of a copied object."""
    query = "UPDATE copied_objects SET series_uid = ?, study_uid = ? WHERE copy_id = ? AND uid = ?"
    db.execute(query, (series_uid, study_uid, copy_id, uid))


def update(db: Db, copy_id: int, **columns: object) -> None:
    """Set columns of a copy."""
    update_row(db, "copies", copy_id, columns)


def locate(db: Db, place: Place) -> bool:
    """Fill in where an earlier release sent to under this destination's name. Returns whether it sent anything."""
    # A command may have recalled the copy before this, taking a navigation folder for a station.
    query = (
        "UPDATE copies SET address = :address, is_folder = :is_folder, navigation = navigation OR :navigation, "
        "recall_due = recall_due OR (:is_folder AND navigation AND recalled IS NOT NULL) "
        "WHERE destination = :destination AND address = ''"
    )
    return db.execute(query, place._asdict()).rowcount > 0
