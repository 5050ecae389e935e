"""Tells PACS of a refusal, a failure or a rejection, with a Secondary Capture in the study."""

from pathlib import Path

from consult_node.config.model import Config
from consult_node.delivery.planning.identity import identity_files, write_with_first_readable
from consult_node.delivery.planning.plan import NOTICE_FOLDER, plan_notice
from consult_node.recall.wording import recall_text, result_name
from consult_node.runtime import logs
from consult_node.store.ledger import Ledger, jobs, studies
from consult_node.store.ledger.jobs import Cause, Decision, Job, State
from consult_node.store.storage import Storage
from dicom_profiles.source import FIRST_EDITION, Edition
from pipeline.findings import Severity


def write_due_notices(config: Config, ledger: Ledger, storage: Storage) -> None:
    """Write and queue every notice that is due. A fault with one is logged, and does not stop the others."""
    with ledger.read() as db:
        due = jobs.owing_a_notice(db)
    for job in due:
        with logs.surviving("notice_fault", job=job.id):
            _issue(job, config, ledger, storage)


def _issue(job: Job, config: Config, ledger: Ledger, storage: Storage) -> None:
    with ledger.read() as db:
        if not (study := studies.get(db, job.study_id)):
            return
        sources = identity_files(db, storage, study, job)
        in_use = [
            one for one in jobs.results_of_study(db, study.id) if one.removed and not (one.recalled or one.is_rejected)
        ]
    job_folder, words = storage.job(study.folder, job.id), _wording(job, in_use[-1] if in_use else None)
    write_with_first_readable(
        sources, job_folder / NOTICE_FOLDER, job, lambda source, out: _write(source, job, words, out)
    )
    with ledger.write() as db:
        if (latest := jobs.get(db, job.id)) and latest.notice_due:
            plan_notice(db, config, latest, job_folder, config.destinations)
            jobs.update(db, job.id, notice_due=False)


def _write(source: Path, job: Job, words: tuple[str, list[str]], folder: Path) -> None:
    from dicom_profiles.outputs.objects.notice import write_notice

    write_notice(source, *words, folder, Edition(job.edition) if job.state.has_result else FIRST_EDITION)


def _wording(job: Job, in_use: Job | None = None) -> tuple[str, list[str]]:
    """Return a notice's title and paragraphs. `in_use` is a result from before a removal that is still out."""
    if job.decision is Decision.REJECTED:
        return recall_text(job, Cause.REJECTED)
    title = "REFUSED: no tractography for this study" if job.state is State.REFUSED else "FAILED: no tractography yet"
    causes = [finding.message for finding in job.findings if finding.severity is Severity.REFUSED]
    if in_use:
        title = f"{job.state.upper()}: no new tractography from these images"
        causes.append(f"Tractography {result_name(in_use)} has not been replaced.")
    return title, [*causes, f"This is job {job.id} on the node."]
