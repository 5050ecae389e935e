"""The ledger's studies and their instances."""

import json
import secrets
import sqlite3
import time
from collections.abc import Iterable, Iterator
from dataclasses import asdict, dataclass
from enum import StrEnum

from consult_node.store.ledger import Db, update_row
from pipeline.findings import Finding, Severity


@dataclass(frozen=True)
class Labels:
    """The header text that a person knows a study by. Show it as text, and keep it out of logs."""

    patient_name: str = ""
    patient_id: str = ""
    accession: str = ""
    date: str = ""
    description: str = ""


@dataclass(frozen=True)
class SeriesLine:
    """One series of a study, with its role and the reason for it."""

    uid: str
    number: int | None
    description: str
    role: str
    reason: str
    instances: int


@dataclass(frozen=True)
class Assessment:
    """What a study's headers showed when they were last read."""

    series: tuple[SeriesLine, ...] = ()
    awaited: tuple[str, ...] = ()
    refusals: tuple[Finding, ...] = ()
    fingerprint: str = ""  # of everything that a result depends on
    only_our_own: bool = False
    has_diffusion: bool = False
    doubts: tuple[Finding, ...] = ()  # the warnings: findings that call for a review
    origin: tuple[str, ...] = ()  # the values of intake's `Origin`, for the routing rules
    t1_series: tuple[str, ...] = ()  # the UIDs of the series that hold the T1, once it is whole
    t1_fingerprint: str = ""  # of their instances

    @property
    def is_whole(self) -> bool:
        """Whether the study would run if nothing more came within the quiet period."""
        return self.has_diffusion and not (self.refusals or self.awaited)

    @property
    def used_series(self) -> list[str]:
        """The UIDs of the series that are not set aside."""
        return [line.uid for line in self.series if line.role != "set_aside"]


@dataclass(frozen=True)
class StudyRecord:
    """A study's row in the ledger."""

    id: int
    uid: str
    folder: str
    labels: Labels
    caller: str  # the AE title that sent the first instance
    first_arrival: float
    last_arrival: float
    instances: int
    arrivals: int  # counts duplicates too
    revision: int  # counts the instances that were kept
    assessed_revision: int
    foreign_revision: int  # the last that was not a result of ours, coming back
    altered_revision: int  # the last that replaced or withdrew an instance
    patient_restored: bool  # it came again under a patient from whom it had been corrected

    @property
    def has_unassessed_arrivals(self) -> bool:
        """Whether something has arrived that could outdate a result, and assembly has not assessed it yet."""
        return self.foreign_revision > self.assessed_revision


class InstanceStatus(StrEnum):
    """Whether an instance counts as part of its study. Its file is kept either way."""

    ACTIVE = "active"
    NOTE = "note"  # it is a rejection note
    WITHDRAWN = "withdrawn"  # by a rejection note
    CORRECTED = "corrected"  # the study has come again under another patient
    RETURNED = "returned"  # it was corrected, and has since come again as it was


@dataclass(frozen=True)
class Instance:
    """A received instance's row in the ledger."""

    key: str  # a hash, which names its file
    series_uid: str
    sender: str
    digest: str
    revision: int  # the study's, when these bytes arrived
    header: str  # JSON
    uid: str
    status: str = InstanceStatus.ACTIVE


def findings_from(entries: list[dict[str, str]]) -> tuple[Finding, ...]:
    """Return the findings that are stored as these JSON objects."""
    return tuple(Finding(entry["code"], Severity(entry["severity"]), entry["message"]) for entry in entries)


def _study(row: sqlite3.Row) -> StudyRecord:
    labels = Labels(*(row[name] for name in Labels.__annotations__))
    return StudyRecord(labels=labels, **{name: row[name] for name in StudyRecord.__annotations__ if name != "labels"})


def get(db: Db, study_id: int) -> StudyRecord | None:
    """Return a study, or None."""
    row = db.execute("SELECT * FROM studies WHERE id = ?", (study_id,)).fetchone()
    return _study(row) if row else None


def by_uid(db: Db, uid: str) -> StudyRecord | None:
    """Return the study with this Study Instance UID, or None."""
    row = db.execute("SELECT * FROM studies WHERE uid = ?", (uid,)).fetchone()
    return _study(row) if row else None


def unsettled(db: Db) -> list[StudyRecord]:
    """Return the studies that have changed since their assessment, or whose job is still receiving."""
    rows = db.execute(
        "SELECT * FROM studies WHERE id IN (SELECT id FROM studies WHERE revision > assessed_revision "
        "UNION SELECT study_id FROM jobs WHERE state = 'receiving') ORDER BY id"
    )
    return [_study(row) for row in rows]


def untouched_since(db: Db, moment: float) -> list[int]:
    """Return the IDs of the studies with no arrival, and no change to a job or a delivery, since `moment`."""
    rows = db.execute(
        "SELECT id FROM studies WHERE instances AND last_arrival < :moment AND NOT EXISTS ("
        "SELECT 1 FROM jobs LEFT JOIN deliveries ON job_id = jobs.id "
        "WHERE study_id = studies.id AND (jobs.changed >= :moment OR deliveries.changed >= :moment))",
        {"moment": moment},
    )
    return [study_id for (study_id,) in rows]


def ignored(db: Db) -> list[StudyRecord]:
    """Return the studies that held nothing to work on, those that have been silent longest first."""
    rows = db.execute(
        "SELECT * FROM studies WHERE id IN (SELECT study_id FROM jobs WHERE state = 'ignored' AND NOT outdated) "
        "ORDER BY last_arrival"
    )
    return [_study(row) for row in rows]


def search_form(text: str) -> str:
    """Return text as searches compare it. Its case is folded here, since SQLite folds only ASCII."""
    return text.casefold().replace("^", " ").replace(",", " ")


def add(db: Db, uid: str, labels: Labels, caller: str) -> StudyRecord:
    """Add a study with a random folder name, and return it."""
    values = asdict(labels) | {"uid": uid}
    values |= {"searchable": search_form(" ".join(values.values())), "folder": secrets.token_hex(8)}
    row = db.execute(
        "INSERT INTO studies (uid, folder, patient_name, patient_id, accession, date, description, searchable, "
        "caller, first_arrival, last_arrival) VALUES (:uid, :folder, :patient_name, :patient_id, :accession, :date, "
        ":description, :searchable, :caller, :now, :now) RETURNING *",
        values | {"caller": caller, "now": time.time()},
    ).fetchone()
    return _study(row)


def relabel(db: Db, study: StudyRecord, labels: Labels) -> None:
    """Give a study new labels. A search still finds it by the old ones, under which a result may have left."""
    db.execute(
        "UPDATE studies SET patient_name = :patient_name, patient_id = :patient_id, accession = :accession, "
        "date = :date, description = :description, searchable = searchable || ' ' || :words WHERE id = :id",
        asdict(labels) | {"words": search_form(" ".join((*asdict(labels).values(), study.uid))), "id": study.id},
    )


def update(db: Db, study_id: int, **columns: object) -> None:
    """Set columns of a study."""
    update_row(db, "studies", study_id, columns)


def note_alteration(db: Db, study_id: int) -> int:
    """Record that instances were replaced or withdrawn, which holds every delivery back. Returns the new revision."""
    query = (
        "UPDATE studies SET revision = revision + 1, foreign_revision = revision + 1, altered_revision = revision + 1 "
        "WHERE id = ? RETURNING revision"
    )
    return db.execute(query, (study_id,)).fetchone()[0]


def count_duplicate(db: Db, study_id: int) -> None:
    """Count a duplicate instance as an arrival, which restarts the quiet period."""
    db.execute("UPDATE studies SET last_arrival = ?, arrivals = arrivals + 1 WHERE id = ?", (time.time(), study_id))


def assessment(db: Db, study_id: int) -> Assessment:
    """Return a study's stored assessment, or an empty one."""
    row = db.execute("SELECT assessment FROM studies WHERE id = ?", (study_id,)).fetchone()
    if not (row and row[0]):
        return Assessment()
    kept = json.loads(row[0])
    kept["series"] = tuple(SeriesLine(**line) for line in kept["series"])
    findings = {name: findings_from(kept.get(name, [])) for name in ("refusals", "doubts")}
    texts = {name: tuple(kept.get(name, [])) for name in ("awaited", "origin", "t1_series")}
    return Assessment(**kept | findings | texts)


def set_assessment(db: Db, study: StudyRecord, value: Assessment) -> None:
    """Store the assessment of a study at the revision that `study` has."""
    db.execute(
        "UPDATE studies SET assessment = ?, assessed_revision = ? WHERE id = ?",
        (json.dumps(asdict(value)), study.revision, study.id),
    )


def delete(db: Db, study_id: int) -> None:
    """Delete a study's row, and the rows that depend on it."""
    db.execute("DELETE FROM studies WHERE id = ?", (study_id,))


def folders(db: Db) -> set[str]:
    """Return the folder names of all studies."""
    return {folder for (folder,) in db.execute("SELECT folder FROM studies")}


_INSTANCES = "SELECT key, series_uid, sender, digest, revision, header, uid, status FROM instances WHERE study_id = ?"


def instances(db: Db, study_id: int, status: InstanceStatus = InstanceStatus.ACTIVE) -> Iterator[Instance]:
    """Return an iterator over a study's instances that have this status."""
    return (Instance(*row) for row in db.execute(f"{_INSTANCES} AND status = ?", (study_id, status)))


def instances_with_uid(db: Db, study_id: int, uid: str) -> list[Instance]:
    """Return one instance for each patient under whom this SOP Instance UID has come."""
    return [Instance(*row) for row in db.execute(f"{_INSTANCES} AND uid = ?", (study_id, uid))]


def set_status(db: Db, study_id: int, keys: Iterable[str], status: InstanceStatus, revision: int | None = None) -> None:
    """Set the status of instances, and their revision if one is given."""
    query = "UPDATE instances SET status = ?, revision = coalesce(?, revision) WHERE study_id = ? AND key = ?"
    db.executemany(query, [(status, revision, study_id, key) for key in keys])


def instance_keys(db: Db, study_id: int) -> list[str]:
    """Return the sorted keys of a study's active instances."""
    query = "SELECT key FROM instances WHERE study_id = ? AND status = 'active' ORDER BY key"
    return [key for (key,) in db.execute(query, (study_id,))]


def put_instance(db: Db, study_id: int, new: Instance, *, is_new: bool, is_ours: bool) -> None:
    """Add or replace an instance, and advance its study's counts and revisions."""
    db.execute(
        "INSERT OR REPLACE INTO instances VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)",
        (study_id, new.key, new.series_uid, new.sender, new.digest, new.revision, new.header, new.uid, new.status),
    )
    db.execute(
        "UPDATE studies SET last_arrival = :now, arrivals = arrivals + 1, instances = instances + :new, "
        "revision = :revision, foreign_revision = iif(:ours, foreign_revision, :revision), "
        "altered_revision = iif(:new, altered_revision, :revision) WHERE id = :id",
        {"now": time.time(), "new": is_new, "revision": new.revision, "ours": is_ours, "id": study_id},
    )


def has_series_from(db: Db, study_id: int, series_uid: str, sender: str) -> bool:
    """Return whether the study has an instance of this series from this caller."""
    query = "SELECT 1 FROM instances WHERE study_id = ? AND series_uid = ? AND sender = ? LIMIT 1"
    return db.execute(query, (study_id, series_uid, sender)).fetchone() is not None


def one_key_of_each_series(db: Db, study_id: int) -> dict[str, str]:
    """Return the latest instance of each series. Instances that are part of the study are preferred."""
    query = (
        "SELECT series_uid, key, max((status = 'active') * 1e15 + revision) AS preference FROM instances "
        "WHERE study_id = ? GROUP BY 1 ORDER BY preference DESC"
    )
    return {series_uid: key for series_uid, key, _ in db.execute(query, (study_id,))}


def add_withdrawal(db: Db, study_id: int, uid: str, patient_check: str) -> None:
    """Record that a rejection note has named this instance under this patient."""
    db.execute("INSERT OR IGNORE INTO withdrawals VALUES (?, ?, ?)", (study_id, uid, patient_check))


def is_withdrawn(db: Db, study_id: int, uid: str, patient_check: str) -> bool:
    """Return whether a rejection note named this instance under this patient, perhaps before the instance came."""
    query = "SELECT 1 FROM withdrawals WHERE study_id = ? AND uid = ? AND patient_check = ?"
    return db.execute(query, (study_id, uid, patient_check)).fetchone() is not None


def drop_withdrawal(db: Db, study_id: int, uid: str) -> None:
    """Forget every rejection note's withdrawal of this instance."""
    db.execute("DELETE FROM withdrawals WHERE study_id = ? AND uid = ?", (study_id, uid))
