"""The texts of a recall, for PACS, a folder, the console and the report of the next result."""

import time

from consult_node.store.ledger.jobs import Cause, Decision, Job
from dicom_profiles.iocm import Title

# Each finishes "It must not be used, because …". None names a patient: a recall may go to another patient's record.
BECAUSE = {
    Cause.REJECTED: "it was rejected",
    Cause.WRONG_PATIENT: "its images have been sent again under another patient",
    Cause.IMAGES_WITHDRAWN: "a rejection note has withdrawn images that it was computed from",
    Cause.NEW_IMAGES: "new or corrected images of the study arrived after it was computed",
    Cause.RETRIED: "someone asked for the study to be computed again",
    Cause.EDITED: "a reviewer has edited it",
    Cause.SENT_AGAIN: "the study was sent to the node again, and computed again",
    Cause.INCOMPLETE: "only part of it was sent",
}
_TITLES = {
    Cause.REJECTED: "REJECTED: do not use the tractography",
    Cause.WRONG_PATIENT: "RECALLED: the tractography may be another patient's",
}
# An archive may go on showing what is rejected for quality, so that title is only for a result that is out of date.
_IOCM_TITLES = {
    Cause.REJECTED: Title.PATIENT_SAFETY,
    Cause.WRONG_PATIENT: Title.WRONG_WORKLIST_ENTRY,
    Cause.IMAGES_WITHDRAWN: Title.PATIENT_SAFETY,
}


def iocm_title(cause: Cause) -> Title:
    """Return the document title of the IOCM rejection note for this cause."""
    return _IOCM_TITLES.get(cause, Title.QUALITY)


def result_name(job: Job) -> str:
    """Return words that pick out one result among a study's, such as "result #2 (job 7, computed on …)"."""
    computed = time.strftime("%Y-%m-%d %H:%M", time.localtime(job.finished))
    return f"result #{job.edition} (job {job.id}, computed on {computed})"


def recall_text(job: Job, cause: Cause) -> tuple[str, list[str]]:
    """Return the title and the paragraphs of a recall."""
    if cause is Cause.REJECTED:
        why = [f"Tractography {result_name(job)} was rejected by {job.decided_by}."]
        why += [f"Reason: {job.reason}"] if job.reason else []
    else:
        why = [f"Tractography {result_name(job)} is recalled, because {BECAUSE[cause]}."]
    advice = ["Do not plan or navigate on it. If it has reached a navigation system, remove it there."]
    if cause is not Cause.WRONG_PATIENT:
        advice.append(f"Series whose names carry #{job.edition + 1} or a higher number belong to a later result.")
    return _TITLES.get(cause, f"RECALLED: do not use tractography result #{job.edition}"), why + advice


def replacement_text(earlier: Job, cause: Cause) -> str:
    """Return what the report of a later result says about the one before it."""
    because = BECAUSE[cause]
    if earlier.decision is Decision.REJECTED and cause is not Cause.WRONG_PATIENT:
        because = f"it was rejected by {earlier.decided_by}"
    return f"This result replaces {result_name(earlier)}. That one must not be used, because {because}."
