-- Notifications. What is due follows from the other tables, so these hold only what has been told.

CREATE TABLE subscriptions (
    recipient TEXT NOT NULL,
    event TEXT NOT NULL,
    PRIMARY KEY (recipient, event)
) WITHOUT ROWID;

CREATE TABLE told (
    recipient TEXT NOT NULL,
    event TEXT NOT NULL,
    subject TEXT NOT NULL,
    PRIMARY KEY (recipient, event, subject),
    FOREIGN KEY (recipient, event) REFERENCES subscriptions ON DELETE CASCADE
) WITHOUT ROWID;

CREATE TABLE outages (
    destination TEXT PRIMARY KEY,
    since REAL NOT NULL
) WITHOUT ROWID;
