"""The preconditions of each action on a job. A reason finishes the sentence "Cannot release job 7: …"."""

from collections.abc import Callable

from consult_node.config.model import Config
from consult_node.delivery.rerouting import find_stuck
from consult_node.delivery.rule import with_current_state
from consult_node.recall.wording import BECAUSE
from consult_node.store.ledger import Db, copies, deliveries, jobs
from consult_node.store.ledger.deliveries import DeliveryState
from consult_node.store.ledger.jobs import Job, State

OUTLAST_REMOVAL = ("confirm", "move", "drop")  # a recall can still be open after a forced purge


def unmet_precondition(action: str, db: Db, config: Config, job: Job) -> str | None:
    """Return why an action cannot be done now, or None if it can."""
    if job.removed and action not in OUTLAST_REMOVAL:
        return "its study has been removed"
    return _PRECONDITIONS[action](db, config, job)


def _outdated(db: Db, job: Job) -> str | None:
    successor = jobs.current(db, job.study_id) if job.outdated else None
    return f"job {successor.id} has taken its place" if successor else None


def _why_not_reject(db: Db, config: Config, job: Job) -> str | None:
    if not job.state.has_result:
        return f"it has no result ({job.state})"
    return f"it was rejected by {job.decided_by}" if job.is_rejected else None


def _why_not_release(db: Db, config: Config, job: Job) -> str | None:
    if reason := _outdated(db, job) or _why_not_reject(db, config, job):
        return reason
    if any(with_current_state(db, config, one).state is DeliveryState.HELD for one in deliveries.of_job(db, job.id)):
        return None
    if job.decision:
        return f"it was already released by {job.decided_by}"
    return None if job.state is State.REVIEW else "nothing of it is held"


def _why_not_edit(db: Db, config: Config, job: Job) -> str | None:
    return _outdated(db, job) or (None if job.state.has_result else f"it has no result ({job.state})")


def _why_not_retry(db: Db, config: Config, job: Job) -> str | None:
    return _outdated(db, job) or (f"it is {job.state}" if job.state in (State.QUEUED, State.RUNNING) else None)


def _why_not_resend(db: Db, config: Config, job: Job) -> str | None:
    if job.finished is None or job.notice_due:
        return f"it has nothing to send yet ({job.state})"
    if job.is_rejected:
        owed = any(delivery.is_owed for delivery in deliveries.of_job(db, job.id))
        return None if owed else f"it was rejected by {job.decided_by}"
    return _outdated(db, job)


def _why_not_recall(db: Db, config: Config, job: Job) -> str | None:
    if job.recalled:
        return f"it has been recalled, because {BECAUSE[job.recalled]}"
    if job.is_forthcoming:
        return "it is running"
    if job.is_usable:
        return "its result is in use; reject it, and it is recalled"
    return None if copies.of_job(db, job.id) else "nothing of it has been sent"


def _why_not_confirm(db: Db, config: Config, job: Job) -> str | None:
    due = {copy.job_id for copy in copies.of_study(db, job.study_id) if copy.deletion_due}
    if job.id in due:
        return None
    return "nothing of it has to be deleted" + (f"; the result of job {min(due)} has" if due else "")


def _why_not_reroute(db: Db, config: Config, job: Job) -> str | None:
    if job.is_forthcoming:
        return "it is running"
    return None if find_stuck(db, config, job) else "none of its deliveries is stranded, refused or failing"


def _why_not_purge(db: Db, config: Config, job: Job) -> str | None:
    current = jobs.current(db, job.study_id)
    return "its study is being computed" if current and current.state is State.RUNNING else None


_PRECONDITIONS: dict[str, Callable[[Db, Config, Job], str | None]] = {
    "release": _why_not_release,
    "confirm": _why_not_confirm,
    "reject": _why_not_reject,
    "recall": _why_not_recall,
    "retry": _why_not_retry,
    "resend": _why_not_resend,
    "move": _why_not_reroute,
    "drop": _why_not_reroute,
    "purge": _why_not_purge,
    "edit": _why_not_edit,
}
ACTIONS = tuple(action for action in _PRECONDITIONS if action != "edit")  # an edit is no button, but is drawn
