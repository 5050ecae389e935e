"""Removes old patient data, except for what has still to be delivered."""

import time

from consult_node.config.model import GIB, Config
from consult_node.lifecycle import transitions
from consult_node.recall.references import complete_references
from consult_node.runtime import logs
from consult_node.store.ledger import Db, Ledger, jobs, studies
from consult_node.store.ledger.studies import StudyRecord
from consult_node.store.storage import Storage, remove

DAY_SECONDS = 86_400
FREE_DISK_FACTOR = 2  # ignored studies go while less than this many times limits.free_disk_gib is free


def remove_old_studies(ledger: Ledger, storage: Storage, keep_days: float) -> None:
    """Remove the studies that have not changed for `keep_days` and are no longer needed, and old stray folders."""
    cutoff = time.time() - keep_days * DAY_SECONDS
    with ledger.read() as db:
        candidates = studies.untouched_since(db, cutoff)
    for study_id in candidates:
        _remove_if_settled(ledger, storage, study_id, cutoff, f"older than {keep_days:g} days")
    _remove_strays(ledger, storage, cutoff)


def remove_lone_t1_caches(ledger: Ledger, storage: Storage, give_up_seconds: float) -> None:
    """Remove what early work has cached of each T1 that no diffusion has followed for `give_up_seconds`."""
    cutoff = time.time() - give_up_seconds
    with ledger.read() as db:
        silent = filter(None, (studies.get(db, study_id) for study_id in studies.untouched_since(db, cutoff)))
        cached = [study for study in silent if storage.preparation(study.folder).exists()]
        lone = [study for study in cached if not studies.assessment(db, study.id).has_diffusion]
    for study in lone:
        with logs.surviving("retention_fault", study=study.id):
            remove(storage.preparation(study.folder))


def free_disk_space(ledger: Ledger, storage: Storage, config: Config) -> None:
    """Remove ignored studies, oldest first, while the disk is close to the limit at which the node stops receiving."""
    limit_bytes = config.limits.free_disk_gib * GIB
    if storage.free_bytes() >= FREE_DISK_FACTOR * limit_bytes:
        return
    with ledger.read() as db:
        ignored = [study for study in studies.ignored(db) if not jobs.has_ever_finished(db, study.id)]
    for study in ignored:
        free_bytes = storage.free_bytes()
        if free_bytes >= FREE_DISK_FACTOR * limit_bytes:
            return
        # A T1 is ignored until its diffusion comes, so it gets the time for that while the node can still receive.
        cutoff = time.time() - (config.listener.give_up_seconds if free_bytes >= limit_bytes else 0)
        _remove_if_settled(ledger, storage, study.id, cutoff, "ignored, and the disk is filling", study.revision)


def _remove_if_settled(
    ledger: Ledger, storage: Storage, study_id: int, cutoff: float, why: str, revision: int | None = None
) -> None:
    """Remove a study that is not needed and has had no arrival since `cutoff`, if it is still at `revision`."""

    def removable(db: Db) -> StudyRecord | None:
        study = studies.get(db, study_id)
        is_silent = study and study.instances and study.last_arrival < cutoff and revision in (None, study.revision)
        return study if study and is_silent and not transitions.why_still_needed(db, study) else None

    with logs.surviving("retention_fault", study=study_id):
        with ledger.read() as db:
            if not (study := removable(db)):
                return
        complete_references(ledger, storage, study)
        with ledger.write() as db:
            if not (study := removable(db)):
                return
            transitions.remove_from_ledger(db, study, why)
        transitions.erase_files(ledger, storage, study)


def _remove_strays(ledger: Ledger, storage: Storage, cutoff: float) -> None:
    """Remove old folders that the ledger does not know, as a kill or a restored ledger leaves them."""
    with ledger.read() as db:
        known = studies.folders(db)
    for folder in storage.studies.iterdir():
        if folder.name not in known and folder.is_dir() and folder.stat().st_mtime < cutoff:
            remove(folder)
