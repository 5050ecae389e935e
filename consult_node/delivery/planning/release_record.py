"""Records a release in PACS, with a verified SR that says who released the result, and when."""

from pathlib import Path

from consult_node.config.model import Config
from consult_node.delivery.planning import plan
from consult_node.delivery.planning.identity import identity_files, write_with_first_readable
from consult_node.delivery.rule import result_folder
from consult_node.recall.wording import result_name
from consult_node.runtime import durable, logs
from consult_node.store.ledger import Ledger, audit, jobs, studies
from consult_node.store.ledger.deliveries import DeliveryKind
from consult_node.store.ledger.jobs import Job
from consult_node.store.storage import Storage
from dicom_profiles.intake import read_header
from dicom_profiles.iocm import Reference
from dicom_profiles.source import Edition

RELEASE_FOLDER = "release"


def write_due_release_records(config: Config, ledger: Ledger, storage: Storage) -> None:
    """Write and queue every release record that is due. A fault with one is logged, and does not stop the others."""
    with ledger.read() as db:
        due = jobs.owing_a_release_record(db)
    for job in due:
        with logs.surviving("release_record_fault", job=job.id):
            _issue(job, config, ledger, storage)


def _issue(job: Job, config: Config, ledger: Ledger, storage: Storage) -> None:
    with ledger.read() as db:
        if not (study := studies.get(db, job.study_id)):
            return
        sources = identity_files(db, storage, study, job)
        destinations = plan.routed(db, config, job, config.destinations)
    job_folder = storage.job(study.folder, job.id)
    archives = [one for one in destinations if not one.loaded_profile.navigation]
    released = _one_of_each_series([job_folder / result_folder(one) for one in archives])
    # A result can be released again after a new warning, and each release keeps its own record.
    folder = job_folder / RELEASE_FOLDER / f"{job.decided:.6f}"
    is_written = bool(archives) and write_with_first_readable(
        sources, folder, job, lambda source, out: _write(source, job, released, out / "release.dcm")
    )
    if is_written:
        durable.flush(job_folder)
    with ledger.write() as db:
        latest = jobs.get(db, job.id)
        if latest and latest.release_record_due and latest.decided == job.decided:
            jobs.update(db, job.id, release_record_due=False)
            items = plan.list_objects(job_folder / RELEASE_FOLDER)
            for archive in archives if is_written else ():
                plan.queue(db, config, job.id, archive.name, DeliveryKind.RELEASE, RELEASE_FOLDER, items)
            if archives and not is_written:
                audit.record(db, "missing", "the record of the release could not be written", job_id=job.id)


def _one_of_each_series(folders: list[Path]) -> list[Reference]:
    """Return the first object of each series that every archive gets, so that no archive holds a broken reference."""
    contents = [{item.uid: folder / item.path for item in plan.list_objects(folder)} for folder in folders]
    common = [path for uid, path in contents[0].items() if all(uid in other for other in contents)] if contents else []
    first: dict[str, Reference] = {}
    for header in filter(None, map(read_header, common)):
        reference = Reference(header.study_uid, header.series_uid, header.sop_class_uid, header.instance_uid)
        first.setdefault(header.series_uid, reference)
    return list(first.values())


def _write(source: Path, job: Job, released: list[Reference], path: Path) -> None:
    from dicom_profiles.outputs.headers.study import OutputStudy
    from dicom_profiles.outputs.objects.documents import write_release_record

    assert job.decided and job.decided_by is not None
    remarks = [f"Tractography {result_name(job)} was released for use. Its status is {job.state}."]
    reported = {finding.message for finding in job.findings}
    remarks += [f"Released despite: {warning}" for warning in job.accepted_doubts if warning not in reported]
    study = OutputStudy.of(source, edition=Edition(job.edition))
    write_release_record(study, job.decided_by, job.decided, remarks, released, path)
