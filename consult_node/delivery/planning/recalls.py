"""Writes each recall and queues it as a delivery: a capture and a rejection note, or a note for a folder."""

from collections.abc import Sequence
from pathlib import Path

from consult_node.config.model import Config, Destination
from consult_node.delivery.planning import plan
from consult_node.delivery.planning.identity import identity_files, write_with_first_readable
from consult_node.recall import wording
from consult_node.recall.references import complete_references, references_to
from consult_node.recall.start import ask_for_deletion, is_same_patient
from consult_node.runtime import durable, logs
from consult_node.store.ledger import Db, Ledger, copies, deliveries, jobs, studies
from consult_node.store.ledger.copies import Copy
from consult_node.store.ledger.deliveries import DeliveryKind
from consult_node.store.ledger.jobs import Job
from consult_node.store.ledger.studies import StudyRecord
from consult_node.store.storage import Storage
from dicom_profiles.iocm import Reference
from dicom_profiles.source import Edition

FOLDER_NOTE = "RECALLED.txt"


def plan_due_recalls(config: Config, ledger: Ledger, storage: Storage) -> None:
    """Write and queue every recall that is due. A fault with one is logged, and does not stop the others."""
    with ledger.read() as db:
        due = copies.owing_a_recall(db)
    for copy in due:
        with logs.surviving("recall_fault", job=copy.job_id):
            _plan(copy, config, ledger, storage)


def route(copy: Copy, destinations: Sequence[Destination]) -> str:
    """Return the name of the destination that reaches a copy. A recall follows the address through a rename."""
    here = [one for one in destinations if one.address == copy.address]
    names = [one.name for one in sorted(here, key=lambda one: one.loaded_profile.navigation != copy.navigation)]
    return copy.destination if copy.destination in names or not names else names[0]


def reachable_copies(db: Db, job_id: int, destination: str) -> list[Copy]:
    """Return the copies that the recall of a job at a destination is about."""
    return [one for one in copies.at_destination(db, job_id, destination) if one.recalled and not one.is_at_station]


def _plan(copy: Copy, config: Config, ledger: Ledger, storage: Storage) -> None:
    name = route(copy, config.destinations)
    with ledger.read() as db:
        job = jobs.get(db, copy.job_id)
        if not (job and (study := studies.get(db, job.study_id))):
            return
    complete_references(ledger, storage, study)
    with ledger.read() as db:
        # One delivery serves every copy at a destination, so it names what each of them holds.
        together = [copy, *(one for one in reachable_copies(db, job.id, name) if one.id != copy.id)]
        references, sources = references_to(db, study, together), identity_files(db, storage, study, job)
    job_folder, folder = storage.job(study.folder, job.id), f"recall/{copy.id}"
    needs_objects = not all(one.navigation for one in together)
    is_written = needs_objects and write_with_first_readable(
        sources, job_folder / folder, job, lambda source, out: _write_objects(source, job, copy, references, out)
    )
    if any(one.is_folder for one in together):
        _write_folder_note(job, copy, job_folder / folder)
    with ledger.write() as db:
        if copy not in copies.of_job(db, job.id) or _folder_of(db, study) != study.folder:
            return  # it was moved or purged meanwhile, and the next run of the periodic task starts again
        copies.update(db, copy.id, destination=name, recall_due=False)
        if is_written or copy.is_folder:
            plan.queue(db, config, job.id, name, DeliveryKind.RECALL, folder, plan.list_objects(job_folder / folder))
        if not (is_written or copy.is_folder):
            ask_for_deletion(db, copy, "the node has no file of the study to address a recall with")
        elif job.removed and not copy.is_folder and not is_same_patient(db, job, study.labels.patient_id):
            ask_for_deletion(db, copy, "it is filed under a patient whose data the node has removed")


def replan_renamed(db: Db, config: Config) -> None:
    """Plan again each recall whose destination now goes by another name."""
    for delivery in deliveries.owed(db):
        if delivery.kind is DeliveryKind.RECALL:
            reached = reachable_copies(db, delivery.job_id, delivery.destination)
            if any(route(copy, config.destinations) != copy.destination for copy in reached):
                deliveries.delete(db, delivery.id)
                for copy in reached:
                    copies.update(db, copy.id, recall_due=True)


def _folder_of(db: Db, study: StudyRecord) -> str | None:
    latest = studies.get(db, study.id)
    return latest.folder if latest else None


def _write_objects(source: Path, job: Job, copy: Copy, references: Sequence[Reference], folder: Path) -> None:
    from dicom_profiles.outputs.headers.study import OutputStudy
    from dicom_profiles.outputs.objects.documents import write_rejection_note
    from dicom_profiles.outputs.objects.notice import write_notice

    assert copy.recalled
    edition, (title, paragraphs) = Edition(job.edition), wording.recall_text(job, copy.recalled)
    write_notice(source, title, paragraphs, folder, edition)
    if references:
        study, note = OutputStudy.of(source, edition=edition), folder / "rejection-note.dcm"
        write_rejection_note(study, wording.iocm_title(copy.recalled), " ".join(paragraphs), references, note)


def _write_folder_note(job: Job, copy: Copy, folder: Path) -> None:
    assert copy.recalled
    title, paragraphs = wording.recall_text(job, copy.recalled)
    durable.make_folder(folder)
    (folder / FOLDER_NOTE).write_text("\n\n".join([title, *paragraphs]) + "\n", encoding="utf-8", errors="replace")
    durable.flush_tree(folder)
