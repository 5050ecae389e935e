"""Removes old patient data, and never anything that is still owed to a destination."""

import time

from consult_node import lifecycle, logs
from consult_node.ledger import Db, Ledger, studies
from consult_node.storage import Storage, remove

DAY_SECONDS = 86_400


def remove_old_studies(ledger: Ledger, storage: Storage, keep_days: float) -> None:
    cutoff = time.time() - keep_days * DAY_SECONDS
    with ledger.read() as db:
        candidates = studies.untouched_since(db, cutoff)
    for study_id in candidates:
        with logs.surviving("retention_fault", study=study_id):
            with ledger.write() as db:
                study = _removable(db, study_id, cutoff)
                if study:
                    lifecycle.strike_out(db, study, f"older than {keep_days:g} days")
            if study:
                lifecycle.erase(ledger, storage, study)
    _remove_strays(ledger, storage, cutoff)


def _removable(db: Db, study_id: int, cutoff: float) -> studies.Study | None:
    study = studies.get(db, study_id)
    return study if study and study.last_arrival < cutoff and not lifecycle.why_still_needed(db, study) else None


def _remove_strays(ledger: Ledger, storage: Storage, cutoff: float) -> None:
    """Folders that the ledger does not know: left by a kill, or newer than a ledger that was restored."""
    with ledger.read() as db:
        known = studies.folders(db)
    for folder in storage.studies.iterdir():
        if folder.name not in known and folder.is_dir() and folder.stat().st_mtime < cutoff:
            remove(folder)
