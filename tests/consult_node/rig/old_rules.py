"""Two rules that the node had before recalls, and two that early work could have. The state machine must fail each."""

from collections.abc import Callable
from contextlib import contextmanager
from typing import NamedTuple
from unittest.mock import patch

from consult_node.recall.start import recall_result
from consult_node.store.ledger import studies
from consult_node.store.ledger.jobs import Cause


def _rejected_before_the_plan(db, study_id):
    """A hold was decided when the delivery was planned, so a rejection after that counted for nothing."""
    query = """
        SELECT 1 FROM jobs AS rejected, jobs AS latest WHERE rejected.study_id = :id AND latest.study_id = :id
        AND NOT latest.outdated AND rejected.decision = 'rejected' AND rejected.decided < latest.finished
    """
    return db.execute(query, {"id": study_id}).fetchone() is not None


@contextmanager
def _without_corrections():
    """A study that came again under another patient was refused, and what its result had sent stayed where it was."""

    def recall_for_other_causes(db, job, cause):
        if cause is not Cause.NEW_IMAGES or not _has_two_patients(db, job.study_id):
            recall_result(db, job, cause)

    with (
        patch("consult_node.receive.corrections.find_correction", lambda instances: None),
        patch("consult_node.receive.assembly._cause", lambda *_: Cause.NEW_IMAGES),
        patch("consult_node.lifecycle.transitions.recall_result", recall_for_other_causes),
    ):
        yield


def _has_two_patients(db, study_id):
    return any(refusal.code == "patient_mismatch" for refusal in studies.assessment(db, study_id).refusals)


@contextmanager
def _with_every_draft_kept():
    with (
        patch("consult_node.execute.early._is_draft_of_use", lambda db, early: True),
        patch("consult_node.execute.drafts.Draft.can_stand_for", lambda draft, basis: True),
    ):
        yield


class OldRule(NamedTuple):
    name: str
    in_force: Callable
    symptom: str
    order: tuple  # the shortest that shows it, as the names of the machine's rules with their arguments


OLD_RULES = (
    OldRule(
        "a hold is decided once",
        lambda: patch("consult_node.store.ledger.jobs.any_rejected", _rejected_before_the_plan),
        "reached navigation without its release",
        (("start", "ok", False, True, 3), ("reject", 1, False), ("outage", False), ("work",)),
    ),
    OldRule(
        "a wrong patient's result stays",
        _without_corrections,
        "is no longer current",
        (("start", "ok", False, False, 2), ("correct_the_patient", 1, True)),
    ),
    OldRule(
        "early work outlasts a late instance",
        _with_every_draft_kept,
        "computed from other images",
        (("start", "ok", False, False, 0), ("arrive_and_work_early", "roi", "last volume", True)),
    ),
    OldRule(
        "the SEG of a job that crashed stays",
        lambda: patch("consult_node.execute.publishing.recall_result", lambda db, job, cause: None),
        "is no longer current",
        (("start", "ok", False, False, 0), ("interrupt_the_drawing", "crash", False)),
    ),
)
