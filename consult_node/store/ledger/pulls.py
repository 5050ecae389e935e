"""Pulls: requests to fetch a study, or a prior T1 for one, from a source. Also the series that are prior T1s."""

import json
import sqlite3
import time
from dataclasses import asdict, dataclass, field
from enum import StrEnum
from typing import Any

from consult_node.store.ledger import Db, update_row

WHOLE_STUDY = ""  # in place of a series UID, where the source cannot list the series


class PullState(StrEnum):
    """The state of a pull."""

    UNDER_WAY = "fetching"
    DONE = "fetched"
    FAILED = "failed"


@dataclass
class Progress:
    """A pull's series by UID, each with the source's count of its instances, or 0 where it gives none."""

    settled: dict[str, int] = field(default_factory=dict)  # fetched whole, or found to be of no use
    lacking: dict[str, int] = field(default_factory=dict)


@dataclass(frozen=True)
class Pull:
    """A pull's row in the ledger."""

    id: int
    source: str
    study_uid: str
    job_id: int | None  # the job that waits for a prior T1
    asked_by: str
    asked: float
    state: PullState
    progress: Progress
    waited_seconds: float  # between its attempts so far
    not_before: float
    code: str  # of the refusal, if a search for a prior T1 ended in one
    problem: str

    @property
    def is_for_prior_t1(self) -> bool:
        """Whether this seeks a prior T1 for the study, and not the study itself."""
        return self.job_id is not None


def _pull(row: sqlite3.Row) -> Pull:
    decoded: dict[str, Any] = {"state": PullState(row["state"]), "progress": Progress(**json.loads(row["progress"]))}
    return Pull(**(dict(row) | decoded))


def _select(db: Db, where: str, *values: object) -> list[Pull]:
    return [_pull(row) for row in db.execute(f"SELECT * FROM pulls WHERE {where} ORDER BY id", values)]


def get(db: Db, pull_id: int) -> Pull | None:
    """Return a pull, or None."""
    return next(iter(_select(db, "id = ?", pull_id)), None)


def of_study(db: Db, study_uid: str) -> list[Pull]:
    """Return the pulls for a study, oldest first."""
    return _select(db, "study_uid = ?", study_uid)


def under_way(db: Db) -> list[Pull]:
    """Return the pulls that have not ended, oldest first."""
    return _select(db, "state = ?", PullState.UNDER_WAY)


def due(db: Db, source: str, longest_wait_seconds: float) -> list[Pull]:
    """Return a source's pulls that are to be tried now. A wait beyond the longest means that the clock was put back."""
    where, now = "state = ? AND source = ? AND not_before NOT BETWEEN ? AND ?", time.time()
    return _select(db, where, PullState.UNDER_WAY, source, now, now + longest_wait_seconds)


def recent(db: Db, limit: int) -> list[Pull]:
    """Return the pulls that are under way or among the latest `limit`, the newest first."""
    where = "state = ? OR id IN (SELECT id FROM pulls ORDER BY id DESC LIMIT ?)"
    return _select(db, where, PullState.UNDER_WAY, limit)[::-1]


def add(db: Db, source: str, study_uid: str, who: str, job_id: int | None = None) -> Pull:
    """Add a pull that is due at once, and return it."""
    query = "INSERT INTO pulls (source, study_uid, job_id, asked_by, asked, state) VALUES (?, ?, ?, ?, ?, ?)"
    db.execute(query, (source, study_uid, job_id, who, time.time(), PullState.UNDER_WAY))
    return _select(db, "id = last_insert_rowid()")[0]


def update(db: Db, pull_id: int, **columns: object) -> None:
    """Set columns of a pull."""
    update_row(db, "pulls", pull_id, columns)


def save_progress(db: Db, pull: Pull) -> None:
    """Store which of a pull's series are settled, so that a later attempt goes on from there."""
    update(db, pull.id, progress=json.dumps(asdict(pull.progress)))


def held_uids(db: Db, study_uid: str, series_uid: str = WHOLE_STUDY) -> set[str]:
    """Return the SOP Instance UIDs that have arrived of a series or a study, whatever their status."""
    query = (
        "SELECT uid FROM instances WHERE study_id = (SELECT id FROM studies WHERE uid = :study) "
        "AND series_uid NOT IN (SELECT series_uid FROM prior_series WHERE study_id = instances.study_id)"
    )
    query += "" if series_uid == WHOLE_STUDY else " AND series_uid = :series"
    return {uid for (uid,) in db.execute(query, {"study": study_uid, "series": series_uid})}


def add_prior_series(db: Db, study_id: int, prior_study_uid: str, series_uid: str) -> None:
    """Record that a series of another study is kept as part of this one."""
    db.execute("INSERT OR IGNORE INTO prior_series VALUES (?, ?, ?)", (study_id, prior_study_uid, series_uid))


def prior_series(db: Db, study_id: int) -> set[str]:
    """Return the UIDs of the series that a study has taken from other studies."""
    return {uid for (uid,) in db.execute("SELECT series_uid FROM prior_series WHERE study_id = ?", (study_id,))}


def studies_using(db: Db, prior_study_uid: str) -> list[int]:
    """Return the IDs of the studies that have taken their T1 from this one."""
    query = "SELECT DISTINCT study_id FROM prior_series WHERE prior_study_uid = ?"
    return [study_id for (study_id,) in db.execute(query, (prior_study_uid,))]
