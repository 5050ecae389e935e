"""Who listens to which event, what they have been told, and since when a destination has been down."""

from collections.abc import Iterable, Mapping

from consult_node.store.ledger import Db


def set_subscriptions(db: Db, wanted: set[tuple[str, str]]) -> set[tuple[str, str]]:
    """Keep exactly these pairs of recipient and event. Returns those that are new."""
    known = {(recipient, event) for recipient, event in db.execute("SELECT recipient, event FROM subscriptions")}
    db.executemany("DELETE FROM subscriptions WHERE recipient = ? AND event = ?", known - wanted)
    db.executemany("INSERT INTO subscriptions VALUES (?, ?)", wanted - known)
    return wanted - known


def told(db: Db, recipient: str, event: str) -> set[str]:
    """Return the subjects of an event that a recipient has been told of."""
    rows = db.execute("SELECT subject FROM told WHERE recipient = ? AND event = ?", (recipient, event))
    return {subject for (subject,) in rows}


def mark_told(db: Db, recipient: str, event: str, subject: str) -> None:
    """Record that a recipient needs no further message about a subject."""
    db.execute("INSERT OR IGNORE INTO told VALUES (?, ?, ?)", (recipient, event, subject))


def forget(db: Db, recipient: str, event: str, subjects: Iterable[str]) -> None:
    """Forget that a recipient has been told of these subjects."""
    query = "DELETE FROM told WHERE recipient = ? AND event = ? AND subject = ?"
    db.executemany(query, [(recipient, event, subject) for subject in subjects])


def outages(db: Db) -> dict[str, float]:
    """Return since when each destination that is recorded as down has been so."""
    return dict(db.execute("SELECT destination, since FROM outages ORDER BY since").fetchall())


def outages_at(db: Db, now: float) -> dict[str, float]:
    """Return the outages as the deliveries show them now. One begins at a failed attempt, and outlasts a resend."""
    rows = db.execute(
        "SELECT destination, coalesce(since, ?) FROM deliveries LEFT JOIN outages USING (destination) "
        "WHERE state IN ('waiting', 'committing') "
        "AND (problem != '' OR since IS NOT NULL AND state = 'waiting' AND attempts = 0)",
        (now,),
    )
    return dict(rows.fetchall())


def set_outages(db: Db, since: Mapping[str, float]) -> None:
    """Record these outages, in place of all others."""
    db.execute("DELETE FROM outages")
    db.executemany("INSERT INTO outages VALUES (?, ?)", since.items())
