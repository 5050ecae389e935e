-- Times are seconds since 1970. Ids are never reused, so the audit trail stays true after a purge.

CREATE TABLE studies (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    uid TEXT NOT NULL UNIQUE,
    folder TEXT NOT NULL UNIQUE,
    patient_name TEXT NOT NULL,
    patient_id TEXT NOT NULL,
    accession TEXT NOT NULL,
    date TEXT NOT NULL,
    description TEXT NOT NULL,
    searchable TEXT NOT NULL,
    caller TEXT NOT NULL,
    first_arrival REAL NOT NULL,
    last_arrival REAL NOT NULL,
    instances INTEGER NOT NULL DEFAULT 0,
    arrivals INTEGER NOT NULL DEFAULT 0,
    revision INTEGER NOT NULL DEFAULT 0,
    foreign_revision INTEGER NOT NULL DEFAULT 0, -- the last that was not a result of ours, coming back
    assessed_revision INTEGER NOT NULL DEFAULT 0,
    assessment TEXT
);
CREATE INDEX studies_unassessed ON studies (id) WHERE revision > assessed_revision;

CREATE TABLE instances (
    study_id INTEGER NOT NULL REFERENCES studies ON DELETE CASCADE,
    key TEXT NOT NULL,
    series_uid TEXT NOT NULL,
    sender TEXT NOT NULL,
    digest TEXT NOT NULL,
    revision INTEGER NOT NULL,
    header TEXT NOT NULL,
    UNIQUE (study_id, key)
);
CREATE INDEX instances_by_series ON instances (study_id, series_uid, sender);

CREATE TABLE jobs (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    study_id INTEGER NOT NULL REFERENCES studies ON DELETE CASCADE,
    state TEXT NOT NULL,
    outdated INTEGER NOT NULL DEFAULT 0,
    at_once INTEGER NOT NULL DEFAULT 0,
    fingerprint TEXT NOT NULL DEFAULT '',
    steps TEXT NOT NULL DEFAULT '[]',
    findings TEXT NOT NULL DEFAULT '[]',
    ml_tp_mm TEXT NOT NULL DEFAULT '{}',
    decision TEXT,
    decided_by TEXT,
    reason TEXT,
    notice_due INTEGER NOT NULL DEFAULT 0,
    started REAL,
    finished REAL,
    changed REAL NOT NULL
);
CREATE INDEX jobs_by_study ON jobs (study_id);
CREATE INDEX jobs_by_state ON jobs (state, outdated);
CREATE INDEX jobs_owing_a_notice ON jobs (id) WHERE notice_due;
CREATE UNIQUE INDEX one_current_job ON jobs (study_id) WHERE NOT outdated;

CREATE TABLE deliveries (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    job_id INTEGER NOT NULL REFERENCES jobs ON DELETE CASCADE,
    destination TEXT NOT NULL,
    kind TEXT NOT NULL,
    folder TEXT NOT NULL,
    state TEXT NOT NULL,
    attempts INTEGER NOT NULL DEFAULT 0,
    not_before REAL NOT NULL DEFAULT 0,
    problem TEXT NOT NULL DEFAULT '',
    transaction_uid TEXT,
    changed REAL NOT NULL,
    UNIQUE (job_id, destination, kind)
);
CREATE INDEX deliveries_by_state ON deliveries (state, destination);

CREATE TABLE objects (
    id INTEGER PRIMARY KEY,
    delivery_id INTEGER NOT NULL REFERENCES deliveries ON DELETE CASCADE,
    path TEXT NOT NULL,
    sop_class TEXT NOT NULL,
    uid TEXT NOT NULL,
    syntax TEXT NOT NULL,
    state TEXT NOT NULL,
    failures INTEGER NOT NULL DEFAULT 0,
    problem TEXT NOT NULL DEFAULT ''
);
CREATE INDEX objects_by_delivery ON objects (delivery_id, uid);

CREATE TABLE audit (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    time REAL NOT NULL,
    actor TEXT NOT NULL,
    event TEXT NOT NULL,
    study_id INTEGER,
    job_id INTEGER,
    detail TEXT NOT NULL
);
CREATE INDEX audit_by_study ON audit (study_id);
