import shutil
from contextlib import closing

import pytest

from consult_node.store.ledger import MIGRATIONS, Ledger, audit
from consult_node.store.storage import Storage
from pipeline.findings import UsageError


def test_a_migration_keeps_the_rows_is_all_or_nothing_and_locks_out_older_releases(tmp_path):
    path, newer = tmp_path / "ledger.sqlite", shutil.copytree(MIGRATIONS, tmp_path / "newer")
    with closing(Ledger(path)) as ledger, ledger.write() as db:
        audit.record(db, "received")
    (newer / "999.sql").write_text("CREATE TABLE more (id);\nNONSENSE;\n")
    with pytest.raises(UsageError, match="cannot be opened"):
        Ledger(path, newer)
    (newer / "999.sql").write_text("CREATE TABLE more (id);\n")
    with closing(Ledger(path, newer)) as ledger, ledger.read() as db:
        assert [entry.event for entry in audit.entries(db)] == ["received"]
    with pytest.raises(UsageError, match="install the newer"):
        Ledger(path)


def test_a_file_that_is_no_ledger_and_a_newer_storage_are_named(tmp_path):
    (tmp_path / "ledger.sqlite").write_text("not a database, " * 100)
    with pytest.raises(UsageError, match="not a database"):
        Ledger(tmp_path / "ledger.sqlite")
    (tmp_path / "format").write_text("2\n")
    with pytest.raises(UsageError, match="storage format 2"):
        Storage(tmp_path).prepare()
