-- Pulls from sources, and prior T1s. They hold UIDs and counts, and nothing that names a patient.

CREATE TABLE pulls (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    source TEXT NOT NULL,
    study_uid TEXT NOT NULL,
    job_id INTEGER REFERENCES jobs ON DELETE CASCADE, -- the job that waits for a prior T1, if that is what is sought
    asked_by TEXT NOT NULL,
    asked REAL NOT NULL,
    state TEXT NOT NULL,
    progress TEXT NOT NULL DEFAULT '{}',
    waited_seconds REAL NOT NULL DEFAULT 0,
    not_before REAL NOT NULL DEFAULT 0,
    code TEXT NOT NULL DEFAULT '',
    problem TEXT NOT NULL DEFAULT ''
);
CREATE INDEX pulls_by_study ON pulls (study_uid);
CREATE INDEX pulls_by_state ON pulls (state, source);

-- Series of another study whose instances are kept as part of this one.
CREATE TABLE prior_series (
    study_id INTEGER NOT NULL REFERENCES studies ON DELETE CASCADE,
    prior_study_uid TEXT NOT NULL,
    series_uid TEXT NOT NULL,
    PRIMARY KEY (study_id, series_uid)
) WITHOUT ROWID;

-- A result from a prior T1 lies in that T1's study. NULL stands for the job's own study.
ALTER TABLE copied_objects ADD COLUMN study_uid TEXT;
