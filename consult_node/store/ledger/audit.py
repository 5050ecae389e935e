"""The audit trail: what came, from where, what left, and who acted. It outlives studies, so it names no patient."""

import time
from dataclasses import dataclass

from consult_node.runtime import logs
from consult_node.store.ledger import Db

NODE = "node"


@dataclass(frozen=True)
class Entry:
    """One entry of the audit trail."""

    id: int
    time: float
    actor: str
    event: str
    study_id: int | None
    job_id: int | None
    detail: str


def record(
    db: Db, event: str, detail: str = "", *, actor: str = NODE, study_id: int | None = None, job_id: int | None = None
) -> None:
    """Add an entry to the audit trail, and log it. If only a job is given, the entry gets that job's study."""
    db.execute(
        "INSERT INTO audit (time, actor, event, study_id, job_id, detail) "
        "VALUES (?, ?, ?, coalesce(?, (SELECT study_id FROM jobs WHERE id = ?)), ?, ?)",
        (time.time(), actor, event, study_id, job_id, job_id, detail),
    )
    subject = {"job": job_id} if job_id else {"study": study_id}
    logs.info(event, actor=actor, **subject, detail=detail)


def record_once(db: Db, event: str, detail: str, *, actor: str, study_id: int) -> None:
    """Record what happens to each instance of a series, unless the study's last entry says it already."""
    query = "SELECT actor, event, detail FROM audit WHERE study_id = ? ORDER BY id DESC LIMIT 1"
    if tuple(db.execute(query, (study_id,)).fetchone() or ()) != (actor, event, detail):
        record(db, event, detail, actor=actor, study_id=study_id)


def entries(db: Db, study_id: int | None = None) -> list[Entry]:
    """Return the entries of one study or of all, oldest first."""
    where, values = ("", ()) if study_id is None else ("WHERE study_id = ?", (study_id,))
    return [Entry(**row) for row in db.execute(f"SELECT * FROM audit {where} ORDER BY id", values)]
