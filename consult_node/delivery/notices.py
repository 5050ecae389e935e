"""Tells PACS of a refusal, a failure or a rejection, with a capture in the study."""

import errno
import time
from pathlib import Path

from consult_node import durable, logs
from consult_node.config.model import Config
from consult_node.delivery.plan import NOTICE_FOLDER, plan_notice
from consult_node.ledger import Db, Ledger, jobs, studies
from consult_node.ledger.jobs import Decision, Job, State
from consult_node.storage import Storage, remove
from pipeline.findings import Severity


def write_due_notices(config: Config, ledger: Ledger, storage: Storage) -> None:
    with ledger.read() as db:
        due = jobs.owing_a_notice(db)
    for job in due:
        with logs.surviving("notice_fault", job=job.id):
            _issue(job, config, ledger, storage)


def _issue(job: Job, config: Config, ledger: Ledger, storage: Storage) -> None:
    with ledger.read() as db:
        if not (study := studies.get(db, job.study_id)):
            return
        references = [storage.instance(study.folder, key) for key in _reference_keys(db, study.id)]
    job_folder = storage.job(study.folder, job.id)
    _write(job, references, job_folder / NOTICE_FOLDER)
    with ledger.write() as db:
        if (latest := jobs.get(db, job.id)) and latest.notice_due:
            plan_notice(db, latest, job_folder, config.destinations)
            jobs.update(db, job.id, notice_due=False)


def _reference_keys(db: Db, study_id: int) -> list[str]:
    """A file of each series, the T1's first: results join its patient and study."""
    roles = {line.uid: line.role for line in studies.assessment(db, study_id).series}
    keys = studies.one_key_of_each_series(db, study_id)
    return [keys[series] for series in sorted(keys, key=lambda series: roles.get(series) != "t1")]


def _write(job: Job, references: list[Path], folder: Path) -> None:
    from dicom_profiles.outputs.notice import write_notice

    for reference in references:
        remove(folder)
        durable.make_folder(folder)
        try:
            write_notice(reference, *_wording(job), folder)
        except Exception as error:
            if getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT):
                raise  # the next sweep tries again
            logs.fault("notice_fault", error, job=job.id)  # a damaged file may be why the study was refused
        else:
            durable.flush_tree(folder)
            return
    remove(folder)


def _wording(job: Job) -> tuple[str, list[str]]:
    if job.decision is Decision.REJECTED:
        computed = time.strftime("%Y-%m-%d %H:%M", time.localtime(job.finished))
        return "REJECTED: do not use the tractography", [
            f"The result computed on {computed} (job {job.id}) was rejected by {job.decided_by}.",
            f"Reason: {job.reason}",
            "Do not plan or navigate on it. If it has reached a navigation system, remove it there.",
        ]
    title = "REFUSED: no tractography for this study" if job.state is State.REFUSED else "FAILED: no tractography yet"
    causes = [finding.message for finding in job.findings if finding.severity is Severity.REFUSED]
    return title, [*causes, f"This is job {job.id} on the node."]
