"""What stands in the way of each action on a job, in words that finish "Cannot release job 7: …"."""

from consult_node.ledger import Db, deliveries, jobs
from consult_node.ledger.deliveries import DeliveryState
from consult_node.ledger.jobs import Decision, Job, State


def _outdated(db: Db, job: Job) -> str | None:
    successor = jobs.current(db, job.study_id) if job.outdated else None
    return f"job {successor.id} has taken its place" if successor else None


def _against_reject(db: Db, job: Job) -> str | None:
    if not job.state.has_result:
        return f"it has no result ({job.state})"
    return f"it was rejected by {job.decided_by}" if job.decision is Decision.REJECTED else None


def _against_release(db: Db, job: Job) -> str | None:
    if obstacle := _outdated(db, job) or _against_reject(db, job):
        return obstacle
    if job.decision:
        return f"it was already released by {job.decided_by}"
    held = any(delivery.state is DeliveryState.HELD for delivery in deliveries.of_job(db, job.id))
    return None if held or job.state is State.REVIEW else "nothing of it is held"


def _against_retry(db: Db, job: Job) -> str | None:
    return _outdated(db, job) or (f"it is {job.state}" if job.state in (State.QUEUED, State.RUNNING) else None)


def _against_resend(db: Db, job: Job) -> str | None:
    if job.finished is None or job.notice_due:
        return f"it has nothing to send yet ({job.state})"
    if job.decision is Decision.REJECTED:
        owed = any(delivery.is_owed for delivery in deliveries.of_job(db, job.id))
        return None if owed else f"it was rejected by {job.decided_by}"
    return _outdated(db, job)


def _against_purge(db: Db, job: Job) -> str | None:
    current = jobs.current(db, job.study_id)
    return "its study is being computed" if current and current.state is State.RUNNING else None


OBSTACLES = {
    "release": _against_release,
    "reject": _against_reject,
    "retry": _against_retry,
    "resend": _against_resend,
    "purge": _against_purge,
}
