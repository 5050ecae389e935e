"""Finds the file whose patient and study a notice, a recall or a release record must carry."""

import errno
from collections.abc import Callable, Sequence
from pathlib import Path

from consult_node.runtime import durable, logs
from consult_node.store.ledger import Db, pulls, studies
from consult_node.store.ledger.jobs import Job
from consult_node.store.ledger.studies import StudyRecord
from consult_node.store.storage import Storage, remove
from dicom_profiles.intake import Role


def identity_files(db: Db, storage: Storage, study: StudyRecord, job: Job) -> list[Path]:
    """Return files to copy the identity from, the best first.

    A result's own objects have the identity that it was sent with, whatever has been corrected since. Without a
    result it is a file of each series, the T1's first, since that is the patient whom a result would join. A
    prior T1 comes last: word of a refusal belongs in the study that was sent, and that T1 may be another person's.
    """
    written = (storage.result(study.folder, job.id) / "dicom").rglob("*")
    own = sorted(path for path in written if path.is_file() and path.name != "DICOMDIR")
    if own and (job.state.has_result or job.recalled):  # otherwise they are left from a run that was restarted
        return own
    roles = {line.uid: line.role for line in studies.assessment(db, study.id).series}
    keys = studies.one_key_of_each_series(db, study.id)
    prior = pulls.prior_series(db, study.id)
    ordered = sorted(keys, key=lambda series: (series in prior, roles.get(series) != Role.T1))
    return [storage.instance(study.folder, keys[series]) for series in ordered]


def write_with_first_readable(
    sources: Sequence[Path], folder: Path, job: Job, write: Callable[[Path, Path], object]
) -> bool:
    """Call `write(source, folder)` on an empty folder until it succeeds for a source. Returns whether it did."""
    for source in sources:
        remove(folder)
        durable.make_folder(folder)
        try:
            write(source, folder)
        except Exception as error:
            if getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT):
                raise  # the next run of the periodic task tries again
            logs.fault("notice_fault", error, job=job.id)  # a damaged file may be why the study was refused
        else:
            durable.flush_tree(folder)
            return True
    remove(folder)
    return False
