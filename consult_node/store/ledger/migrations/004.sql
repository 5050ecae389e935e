-- A reviewer's edits, as the JSON of an `EditSet`. Empty for a job that has none.

ALTER TABLE jobs ADD COLUMN edit_set TEXT NOT NULL DEFAULT '';
