-- Recalls, corrections, and the memory of removed studies. Nothing here makes anything due: an upgrade sends nothing.

ALTER TABLE studies ADD COLUMN altered_revision INTEGER NOT NULL DEFAULT 0;
ALTER TABLE studies ADD COLUMN patient_restored INTEGER NOT NULL DEFAULT 0;
UPDATE studies SET altered_revision = revision;

ALTER TABLE instances ADD COLUMN uid TEXT NOT NULL DEFAULT '';
ALTER TABLE instances ADD COLUMN status TEXT NOT NULL DEFAULT 'active';
-- A stored header begins [1,"<SOP Instance UID>". It may hold a NaN, which SQLite's JSON functions refuse.
UPDATE instances SET uid = substr(header, 5, instr(substr(header, 5), '"') - 1);
CREATE INDEX instances_by_uid ON instances (study_id, uid);

-- The instances that rejection notes have named, whether or not they have arrived.
CREATE TABLE withdrawals (
    study_id INTEGER NOT NULL REFERENCES studies ON DELETE CASCADE,
    uid TEXT NOT NULL,
    patient_check TEXT NOT NULL,
    PRIMARY KEY (study_id, uid, patient_check)
) WITHOUT ROWID;

ALTER TABLE jobs ADD COLUMN edition INTEGER NOT NULL DEFAULT 1;
ALTER TABLE jobs ADD COLUMN patient_name TEXT NOT NULL DEFAULT '';
ALTER TABLE jobs ADD COLUMN patient_id TEXT NOT NULL DEFAULT '';
ALTER TABLE jobs ADD COLUMN recalled TEXT;
ALTER TABLE jobs ADD COLUMN decided REAL;
ALTER TABLE jobs ADD COLUMN accepted_doubts TEXT NOT NULL DEFAULT '[]';
ALTER TABLE jobs ADD COLUMN release_record_due INTEGER NOT NULL DEFAULT 0;
ALTER TABLE jobs ADD COLUMN removed INTEGER NOT NULL DEFAULT 0;
ALTER TABLE jobs ADD COLUMN patient_check TEXT NOT NULL DEFAULT '';
ALTER TABLE jobs ADD COLUMN source_series TEXT NOT NULL DEFAULT '[]';
CREATE INDEX jobs_owing_a_release_record ON jobs (id) WHERE release_record_due;
UPDATE jobs SET (patient_name, patient_id) = (SELECT patient_name, patient_id FROM studies WHERE id = study_id)
WHERE state != 'receiving';

-- The audit trail tells of the results, and the rejections, of studies that have been removed.
CREATE TEMP TABLE past AS
SELECT result.job_id, result.event AS state, result.time, substr(purge.detail, 7, instr(purge.detail, ': ') - 7) AS uid,
    purge.study_id,
    (SELECT actor FROM audit WHERE study_id = result.study_id AND job_id = result.job_id AND event = 'rejected') AS rejecter
FROM audit AS purge JOIN audit AS result USING (study_id)
WHERE purge.event = 'purged' AND result.event IN ('ok', 'review');
INSERT OR IGNORE INTO studies (id, uid, folder, patient_name, patient_id, accession, date, description, searchable, caller,
    first_arrival, last_arrival)
SELECT study_id, uid, lower(hex(randomblob(8))), '', '', '', '', '', '', '', time, time FROM past;
INSERT OR IGNORE INTO jobs (id, study_id, state, outdated, removed, decision, decided_by, finished, changed)
SELECT job_id, studies.id, state, 1, 1, iif(rejecter IS NULL, NULL, 'rejected'), rejecter, time, time
FROM past JOIN studies USING (uid);
DROP TABLE past;
UPDATE jobs SET edition = 1 + (
    SELECT count(*) FROM jobs AS earlier
    WHERE earlier.study_id = jobs.study_id AND earlier.id < jobs.id AND earlier.state IN ('ok', 'review')
);

ALTER TABLE deliveries ADD COLUMN warning TEXT NOT NULL DEFAULT '';
ALTER TABLE deliveries ADD COLUMN failed_commitments INTEGER NOT NULL DEFAULT 0;

CREATE TABLE commitments (
    transaction_uid TEXT PRIMARY KEY,
    delivery_id INTEGER NOT NULL REFERENCES deliveries ON DELETE CASCADE
);
CREATE INDEX commitments_by_delivery ON commitments (delivery_id);
INSERT INTO commitments SELECT transaction_uid, id FROM deliveries WHERE transaction_uid IS NOT NULL;

-- Where a result, or part of one, has gone. A row is written before its first object leaves.
CREATE TABLE copies (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    job_id INTEGER NOT NULL REFERENCES jobs ON DELETE CASCADE,
    destination TEXT NOT NULL,
    address TEXT NOT NULL,
    is_folder INTEGER NOT NULL,
    navigation INTEGER NOT NULL,
    sent REAL NOT NULL,
    recalled TEXT,
    recall_due INTEGER NOT NULL DEFAULT 0,
    deletion_due INTEGER NOT NULL DEFAULT 0,
    deleted_by TEXT
);
CREATE INDEX copies_by_job ON copies (job_id);
CREATE INDEX copies_owing_a_recall ON copies (id) WHERE recall_due;
CREATE INDEX copies_to_delete ON copies (id) WHERE deletion_due;

CREATE TABLE copied_objects (
    copy_id INTEGER NOT NULL REFERENCES copies ON DELETE CASCADE,
    uid TEXT NOT NULL,
    sop_class TEXT NOT NULL,
    path TEXT NOT NULL, -- within the job's folder
    series_uid TEXT, -- read from the file when a recall or the study's removal needs it
    PRIMARY KEY (copy_id, uid)
) WITHOUT ROWID;

-- What earlier releases sent. They recorded no address, so the node fills it in from its configuration as it starts.
-- A resend made objects pending again, and then only the audit trail knows that they had left. An attempt that was cut
-- off may have left its object behind too.
CREATE TEMP TABLE gone AS
SELECT job_id, destination, folder, changed, uid, sop_class, path
FROM deliveries JOIN objects ON delivery_id = deliveries.id JOIN (SELECT id, study_id FROM jobs) AS job ON job.id = job_id
WHERE kind = 'result' AND (
    objects.state IN ('sent', 'committed')
    OR objects.problem LIKE 'it hung up%' OR objects.problem LIKE 'it did not commit%'
    OR objects.state = 'pending' AND EXISTS (
        SELECT 1 FROM audit WHERE audit.study_id = job.study_id AND audit.job_id = job.id AND (
            event = 'delivered' AND instr(detail, 'result to ' || destination || ' (') = 1
            OR event = 'sent' AND substr(detail, instr(detail, ' objects to ') + 12) = destination
                AND EXISTS (
                    SELECT 1 FROM audit AS later
                    WHERE later.study_id = job.study_id AND later.id > audit.id AND later.event = 'resend'
                )
        )
    )
);
INSERT INTO copies (job_id, destination, address, is_folder, navigation, sent)
SELECT job_id, destination, '', 0, folder IN ('result/dicom/stealth', 'result/dicom/brainlab'), changed
FROM gone GROUP BY job_id, destination;
INSERT OR IGNORE INTO copied_objects (copy_id, uid, sop_class, path)
SELECT copies.id, uid, sop_class, folder || '/' || path FROM gone JOIN copies USING (job_id, destination);
DROP TABLE gone;

-- Folder destinations that have been in use, each with the mount point that it lay under.
CREATE TABLE folders (
    path TEXT PRIMARY KEY,
    mount_point TEXT NOT NULL
);
