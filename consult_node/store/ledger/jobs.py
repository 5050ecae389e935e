"""Jobs. A job is one run of a study and has at most one result, so a release always means the result that was seen."""

import json
import sqlite3
import time
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from enum import StrEnum
from typing import Any

from consult_node.store.ledger import Db, update_row
from consult_node.store.ledger.studies import findings_from, search_form
from pipeline.findings import Finding

MAX_ID = 2**63 - 1
GAVE_A_RESULT = "(state IN ('ok', 'review') OR EXISTS (SELECT 1 FROM copies WHERE job_id = jobs.id))"
_FLAGS = ("outdated", "at_once", "notice_due", "release_record_due", "removed")


class State(StrEnum):
    """The state of a job."""

    RECEIVING = "receiving"
    QUEUED = "queued"
    RUNNING = "running"
    OK = "ok"
    REVIEW = "review"
    REFUSED = "refused"
    FAILED = "failed"
    IGNORED = "ignored"

    @property
    def has_result(self) -> bool:
        """Whether a job in this state has a result."""
        return self in (State.OK, State.REVIEW)

    @property
    def is_unsuccessful(self) -> bool:
        """Whether a job in this state was refused or has failed."""
        return self in (State.REFUSED, State.FAILED)


class Decision(StrEnum):
    """A person's decision about a result."""

    RELEASED = "released"
    REJECTED = "rejected"


class Cause(StrEnum):
    """Why a result, or one destination's copy of it, must no longer be used."""

    REJECTED = "rejected"
    WRONG_PATIENT = "wrong_patient"
    IMAGES_WITHDRAWN = "images_withdrawn"
    NEW_IMAGES = "new_images"
    RETRIED = "retried"
    EDITED = "edited"
    SENT_AGAIN = "sent_again"  # the study came again after the node had removed it
    INCOMPLETE = "incomplete"  # its delivery, or its job, stopped after a part had left


@dataclass(frozen=True)
class Step:
    """A step of the pipeline, and when it began."""

    name: str
    started: float


@dataclass(frozen=True)
class Job:
    """One run of a study."""

    id: int
    study_id: int
    state: State
    outdated: bool  # a later job has taken its place
    at_once: bool  # somebody asked for it, so it skips the quiet period
    fingerprint: str  # of the study's assessment, when the job stopped receiving
    steps: tuple[Step, ...]  # begun so far; while it runs, the last is the present one
    findings: tuple[Finding, ...]
    ml_tp_mm: Mapping[str, float | None]  # by side
    decision: Decision | None
    decided_by: str | None
    reason: str | None
    notice_due: bool
    started: float | None
    finished: float | None
    changed: float
    edition: int  # 1 for the study's first result, 2 for the next
    patient_name: str  # as the job's images had it, which a correction of the study does not change
    patient_id: str
    recalled: Cause | None
    decided: float | None
    accepted_doubts: tuple[str, ...]  # the messages of the study's warnings when the result was released
    release_record_due: bool
    # The study has been removed. The row stays, without the patient's data, as the memory of a result.
    removed: bool
    patient_check: str  # of a removed job: see `removal.patient_check`
    source_series: tuple[str, ...]  # of a removed job: the UIDs of the series that it used
    edit_set: str  # a reviewer's edits, for `edits.model.stored_edits`; empty if there are none

    @property
    def is_usable(self) -> bool:
        """Whether this is a result that may be used."""
        return self.state.has_result and not (self.outdated or self.recalled or self.is_rejected)

    @property
    def is_forthcoming(self) -> bool:
        """Whether it is running, and the first objects of its result may be used."""
        return self.state is State.RUNNING and not self.recalled

    @property
    def is_rejected(self) -> bool:
        """Whether the result has been rejected."""
        return self.decision is Decision.REJECTED


def _job(row: sqlite3.Row) -> Job:
    decoded: dict[str, Any] = {
        "state": State(row["state"]),
        "steps": tuple(Step(*step) for step in json.loads(row["steps"])),
        "findings": findings_from(json.loads(row["findings"])),
        "ml_tp_mm": json.loads(row["ml_tp_mm"]),
        "decision": row["decision"] and Decision(row["decision"]),
        "recalled": row["recalled"] and Cause(row["recalled"]),
        "accepted_doubts": tuple(json.loads(row["accepted_doubts"])),
        "source_series": tuple(json.loads(row["source_series"])),
    }
    flags: dict[str, Any] = {name: bool(row[name]) for name in _FLAGS}
    return Job(**(dict(row) | decoded | flags))


def _select(db: Db, where: str, *values: object) -> list[Job]:
    return [_job(row) for row in db.execute(f"SELECT * FROM jobs WHERE {where} ORDER BY id", values)]


def get(db: Db, job_id: int) -> Job | None:
    """Return a job, or None."""
    return next(iter(_select(db, "id = ?", job_id)), None) if 0 < job_id <= MAX_ID else None


def current(db: Db, study_id: int) -> Job | None:
    """Return the study's job that is not outdated, or None."""
    return next(iter(_select(db, "study_id = ? AND NOT outdated", study_id)), None)


def of_study(db: Db, study_id: int) -> list[Job]:
    """Return a study's jobs, oldest first, without those from before a removal."""
    return _select(db, "study_id = ? AND NOT removed", study_id)


def results_of_study(db: Db, study_id: int) -> list[Job]:
    """Return the study's jobs that have a result or have sent part of one, oldest first, even from before a removal."""
    return _select(db, f"study_id = ? AND {GAVE_A_RESULT}", study_id)


def any_rejected(db: Db, study_id: int) -> bool:
    """Return whether any result of a study has been rejected, even before a removal."""
    return (
        db.execute("SELECT 1 FROM jobs WHERE study_id = ? AND decision = 'rejected'", (study_id,)).fetchone()
        is not None
    )


def has_ever_finished(db: Db, study_id: int) -> bool:
    """Return whether the study, since it last arrived, has had a result, a refusal or a failure."""
    return any(job.finished for job in of_study(db, study_id))


def owing_a_release_record(db: Db) -> list[Job]:
    """Return the jobs whose release record has yet to be written and queued."""
    return _select(db, "release_record_due")


def in_state(db: Db, state: State) -> list[Job]:
    """Return the jobs in this state, oldest first."""
    return _select(db, "state = ?", state)


def owing_a_notice(db: Db) -> list[Job]:
    """Return the jobs whose notice has yet to be written and queued."""
    return _select(db, "notice_due")


def count_by_state(db: Db) -> dict[State, int]:
    """Return the number of current jobs in each state."""
    counts = dict(db.execute("SELECT state, count(*) FROM jobs WHERE NOT outdated GROUP BY 1").fetchall())
    return {state: counts.get(state, 0) for state in State}


def page(db: Db, search: str, state: State | None, outdated: bool, offset: int, limit: int) -> tuple[list[Job], int]:
    """Return a page of matching jobs, newest first, and the number of all matches.

    Each of the first 16 words of `search` must be among the study's labels. `outdated` includes replaced jobs.
    """
    words = search_form(search).split()[:16]
    conditions = [
        "NOT removed",
        "(? OR NOT outdated)",
        "coalesce(?, state) = state",
        *["instr(searchable, ?)"] * len(words),
    ]
    source = f"FROM jobs JOIN studies ON studies.id = study_id WHERE {' AND '.join(conditions)}"
    values = (outdated, state, *words)
    rows = db.execute(
        f"SELECT jobs.* {source} ORDER BY jobs.id DESC LIMIT ? OFFSET ?", (*values, limit, min(offset, MAX_ID))
    )
    return [_job(row) for row in rows], db.execute(f"SELECT count(*) {source}", values).fetchone()[0]


def add(db: Db, study_id: int, at_once: bool = False) -> int:
    """Add a job in the state `receiving`, and return its ID."""
    query = "INSERT INTO jobs (study_id, state, at_once, changed) VALUES (?, ?, ?, ?) RETURNING id"
    return db.execute(query, (study_id, State.RECEIVING, at_once, time.time())).fetchone()[0]


def update(db: Db, job_id: int, **columns: object) -> None:
    """Set columns of a job, and the time of its last change."""
    update_row(db, "jobs", job_id, columns | {"changed": time.time()})


def add_step(db: Db, job_id: int, name: str) -> None:
    """Record that a job begins a step now."""
    query = "UPDATE jobs SET steps = json_insert(steps, '$[#]', json_array(?, ?)) WHERE id = ?"
    db.execute(query, (name, time.time(), job_id))


def finish(
    db: Db, job_id: int, state: State, findings: Sequence[Finding], ml_tp_mm: Mapping[str, float | None] | None = None
) -> None:
    """Record a job's end. A refusal or a failure makes a notice due."""
    update(
        db,
        job_id,
        state=state,
        findings=json.dumps([asdict(finding) for finding in findings]),
        ml_tp_mm=json.dumps(ml_tp_mm or {}),
        notice_due=state.is_unsuccessful,
        finished=time.time(),
    )
