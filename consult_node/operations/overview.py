"""Reads the ledger into the views that the commands, the pages and the API show."""

from dataclasses import replace

from consult_node.config.model import Config
from consult_node.delivery.rule import new_warnings, with_current_state
from consult_node.operations.preconditions import ACTIONS, unmet_precondition
from consult_node.operations.views import Attention, JobDetail, JobLine
from consult_node.recall import deletions
from consult_node.recall.wording import replacement_text
from consult_node.store.ledger import Db, audit, copies, deliveries, jobs, studies
from consult_node.store.ledger.deliveries import DeliveryKind, DeliveryState
from consult_node.store.ledger.jobs import Job
from consult_node.store.ledger.studies import StudyRecord
from consult_node.store.storage import Storage


def line(db: Db, config: Config, job: Job) -> JobLine:
    """Return a job's summary, with its deliveries in the states that the rule gives them now."""
    own = [with_current_state(db, config, one) for one in deliveries.of_job(db, job.id)]
    earlier = (
        [] if job.outdated else [one for one in deliveries.owed_for_study(db, job.study_id) if one.job_id != job.id]
    )
    return JobLine(
        job,
        _as_the_job_knew_it(study_of(db, job), job),
        deliveries=tuple(one for one in own if one.kind is not DeliveryKind.RELEASE),
        release_records=tuple(one for one in own if one.kind is DeliveryKind.RELEASE),
        earlier_deliveries=tuple(with_current_state(db, config, one) for one in earlier),
        deletions=deletions.describe(db, copies.of_study(db, job.study_id)),
    )


def detail(db: Db, config: Config, storage: Storage, job: Job) -> JobDetail:
    """Return a job in full, with its study's assessment and audit trail and the actions that are possible."""
    brief = line(db, config, job)
    shown = (*brief.deliveries, *brief.release_records, *brief.earlier_deliveries)
    has_files = job.state.has_result and not job.removed
    return JobDetail(
        **vars(brief),
        assessment=studies.assessment(db, job.study_id),
        objects={delivery.id: deliveries.count_objects(db, delivery.id) for delivery in shown},
        history=tuple(jobs.of_study(db, job.study_id)),
        audit=tuple(audit.entries(db, job.study_id)),
        result_folder=storage.result(brief.study.folder, job.id) if has_files else None,
        possible=tuple(action for action in ACTIONS if not unmet_precondition(action, db, config, job)),
        new_doubts=tuple(new_warnings(db, job)) if job.is_usable else (),
        replaces=_replaces(db, job),
    )


def attention(db: Db, config: Config) -> Attention:
    """Return the deletions and the stranded deliveries of all studies."""
    ruled = (with_current_state(db, config, one) for one in deliveries.owed(db))
    stranded = tuple(one for one in ruled if one.state is DeliveryState.STRANDED)
    return Attention(deletions.describe(db, copies.to_delete(db)), stranded)


def study_of(db: Db, job: Job) -> StudyRecord:
    """Return the study that a job belongs to."""
    study = studies.get(db, job.study_id)
    assert study, "a job is deleted with its study"
    return study


def has_open_recall(db: Db, job: Job) -> bool:
    """Return whether a recall, a deletion or any delivery of a job is outstanding."""
    is_due = any(copy.recall_due or copy.deletion_due for copy in copies.of_job(db, job.id))
    return is_due or any(delivery.is_owed for delivery in deliveries.of_job(db, job.id))


def _as_the_job_knew_it(study: StudyRecord, job: Job) -> StudyRecord:
    """Label the study with an outdated result's own patient, so that it is not shown under the corrected one."""
    if not (job.outdated and (job.state.has_result or job.recalled)):
        return study
    return replace(study, labels=replace(study.labels, patient_name=job.patient_name, patient_id=job.patient_id))


def _replaces(db: Db, job: Job) -> str:
    earlier = [one for one in jobs.results_of_study(db, job.study_id) if one.id < job.id]
    if not (job.state.has_result and earlier and (cause := earlier[-1].recalled)):
        return ""
    return replacement_text(earlier[-1], cause)
