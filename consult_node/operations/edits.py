"""Finds the edits of a job, and prepares those of the job that takes its place."""

from collections.abc import Sequence
from pathlib import Path

from consult_node.edits.model import Edit, EditSet, stored_edits
from consult_node.edits.proposal import propose
from consult_node.store.ledger.jobs import Job
from pipeline.result_folder.document import read_document


def edits_in_force(job: Job) -> tuple[Edit, ...]:
    """Return the edits with which a job runs, or ran."""
    edit_set = stored_edits(job.edit_set, job.fingerprint)
    return edit_set.edits if edit_set and not edit_set.is_stale else ()


def next_edit_set(job: Job, result_folder: Path, edits: Sequence[Edit], who: str) -> EditSet:
    """Return the edits for the job that replaces this one. Raises `BadEdit` for edits that cannot be used."""
    earlier = stored_edits(job.edit_set, job.fingerprint)
    return propose(edits, who, read_document(result_folder), earlier, job.edition, job.fingerprint)
