"""The two changes to a study's life that both the node and its users make: running it again, and removing it."""

from consult_node.ledger import Db, Ledger, audit, deliveries, jobs, studies
from consult_node.ledger.deliveries import Kind
from consult_node.ledger.jobs import Decision, Job, State
from consult_node.ledger.studies import Study
from consult_node.storage import Storage, remove


def run_again(db: Db, job: Job, why: str, *, actor: str = audit.NODE, at_once: bool = False) -> int:
    """Returns the job that will run. One that has ended is outdated, and what it still owed is never sent."""
    if job.finished is None:
        jobs.update(db, job.id, state=State.RECEIVING, at_once=at_once, steps="[]", started=None)
        audit.record(db, "restarted", why, actor=actor, job_id=job.id)
        return job.id
    rejected = job.decision is Decision.REJECTED  # PACS may hold that result, so word of the rejection still goes
    jobs.update(db, job.id, outdated=True, notice_due=job.notice_due and rejected)
    deliveries.withdraw(db, job.id, [Kind.RESULT] if rejected else list(Kind))
    successor = jobs.add(db, job.study_id, at_once)
    audit.record(db, "outdated", f"{why}; job {successor} takes its place", actor=actor, job_id=job.id)
    return successor


def why_still_needed(db: Db, study: Study) -> str | None:
    """None when everything about the study has been settled and delivered."""
    for job in jobs.of_study(db, study.id):
        if job.state in (State.RECEIVING, State.QUEUED, State.RUNNING):
            return f"job {job.id} is {job.state}"
        if job.notice_due:
            return f"the notice of job {job.id} has not been sent"
    if study.revision > study.assessed_revision:
        return "instances have just arrived"
    if owed := deliveries.owed_for_study(db, study.id):
        return f"its {owed[0].kind} has not been delivered to {owed[0].destination} ({owed[0].state})"
    return None


def strike_out(db: Db, study: Study, why: str, actor: str = audit.NODE) -> None:
    """Call `erase` once this is committed."""
    audit.record(db, "purged", f"study {study.uid}: {why}", actor=actor, study_id=study.id)
    studies.delete(db, study.id)


def erase(ledger: Ledger, storage: Storage, study: Study) -> None:
    remove(storage.studies / study.folder)
    ledger.forget_deleted()
