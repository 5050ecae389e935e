"""The SQLite ledger, which holds the node's state and its queue. Each module here has the queries of one table."""

import queue
import sqlite3
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from pipeline.findings import UsageError

Db = sqlite3.Connection

# The schema's version is the number of these that have been applied. A released one is never edited.
MIGRATIONS = Path(__file__).parent / "migrations"
BUSY_SECONDS = 30


class Ledger:
    """The database, which threads may share and several processes may open at once.

    Opening it applies the pending migrations, and raises `UsageError` if it is damaged or has a newer schema.
    """

    def __init__(self, path: Path, migrations: Path = MIGRATIONS) -> None:
        self._path = path
        self._idle: queue.SimpleQueue[Db] = queue.SimpleQueue()
        self._writer = threading.Lock()  # SQLite's own waiting sleeps in steps, which starves busy threads
        try:
            self._migrate(sorted(migrations.glob("*.sql")))
        except sqlite3.DatabaseError as error:
            raise UsageError(f"The ledger {path} cannot be opened: {error}.") from None

    @contextmanager
    def read(self) -> Iterator[Db]:
        """Yield a connection inside a read transaction."""
        with self._transaction("BEGIN") as db:
            yield db

    @contextmanager
    def write(self) -> Iterator[Db]:
        """Yield a connection inside a write transaction, which is on the disk when the block ends or is rolled back."""
        with self._writer, self._transaction("BEGIN IMMEDIATE") as db:
            yield db

    def forget_deleted(self) -> None:
        """Empty the write-ahead log, where deleted rows would linger."""
        with self._writer, self._connection() as db:
            db.execute("PRAGMA wal_checkpoint(TRUNCATE)")

    def close(self) -> None:
        """Close the idle connections."""
        while not self._idle.empty():
            self._idle.get().close()

    @contextmanager
    def _transaction(self, begin: str) -> Iterator[Db]:
        with self._connection() as db:
            db.execute(begin)
            try:
                yield db
                db.commit()
            finally:
                db.rollback()

    @contextmanager
    def _connection(self) -> Iterator[Db]:
        try:
            db = self._idle.get_nowait()
        except queue.Empty:
            db = sqlite3.connect(self._path, timeout=BUSY_SECONDS, isolation_level=None, check_same_thread=False)
            db.row_factory = sqlite3.Row
            for pragma in ("journal_mode=WAL", "synchronous=FULL", "foreign_keys=ON", "secure_delete=ON"):
                db.execute(f"PRAGMA {pragma}")
        try:
            yield db
        finally:
            self._idle.put(db)

    def _migrate(self, scripts: list[Path]) -> None:
        with self.write() as db:
            version = db.execute("PRAGMA user_version").fetchone()[0]
            if version > len(scripts):
                raise UsageError(
                    f"The ledger {self._path} has schema {version}, and this version knows up to {len(scripts)}: "
                    "install the newer consult-node again, or restore the backup from before the upgrade."
                )
            for number, script in enumerate(scripts[version:], start=version + 1):
                for statement in script.read_text().split(";\n"):  # executescript() would commit halfway
                    db.execute(statement)
                db.execute(f"PRAGMA user_version = {number}")


def update_row(db: Db, table: str, row_id: int, columns: Mapping[str, object]) -> None:
    """Set columns of one row. The names of the table and the columns must come from the code, never from input."""
    assignments = ", ".join(f"{name} = :{name}" for name in columns)
    db.execute(f"UPDATE {table} SET {assignments} WHERE id = :id", {**columns, "id": row_id})
