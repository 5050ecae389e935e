"""The folder destinations that have been in use. One that is gone again must not be made anew."""

import sqlite3
from contextlib import closing
from pathlib import Path

from consult_node.store.ledger import Db


def in_use(db: Db) -> dict[Path, Path]:
    """Return each folder that has been used, with the mount point that it lay under then."""
    return {Path(path): Path(mounted_at) for path, mounted_at in db.execute("SELECT path, mount_point FROM folders")}


def peek_in_use(ledger_file: Path) -> dict[Path, Path]:
    """Read `in_use` without migrating the ledger. A ledger that is absent, older or not ours to read knows none."""
    try:
        with closing(sqlite3.connect(f"{ledger_file.absolute().as_uri()}?mode=ro", uri=True)) as db:
            return in_use(db)
    except sqlite3.OperationalError:
        return {}


def note_use(db: Db, folder: Path, mounted_at: Path) -> None:
    """Record that a folder is in use, with the mount point that it lies under."""
    db.execute("INSERT OR REPLACE INTO folders VALUES (?, ?)", (str(folder), str(mounted_at)))
