"""Records how a pull ends, and says what that means for a study that is about to start."""

import time
from dataclasses import replace

from consult_node.config.model import Config
from consult_node.config.peers import SourceSettings
from consult_node.lifecycle import transitions
from consult_node.retrieve.prior_t1 import no_prior_t1
from consult_node.store.ledger import Db, Ledger, audit, jobs, pulls, studies
from consult_node.store.ledger.jobs import Cause, Job, State
from consult_node.store.ledger.pulls import Pull, PullState
from consult_node.store.ledger.studies import Assessment, StudyRecord
from pipeline.findings import Finding, refused

MAX_WAIT_SECONDS = 60  # a source that returns is asked again within a minute
INCOMPLETE_RETRIEVAL = "incomplete_retrieval"


def finish(db: Db, pull: Pull, refusal: Finding | None = None) -> None:
    """End a pull that got its answer. `refusal` says why a search for a prior T1 has brought none."""
    if not (refusal or pulls.held_uids(db, pull.study_uid)):
        give_up(db, pull, "the study has no MR series")
        return
    code, problem = (refusal.code, refusal.message) if refusal else ("", "")
    pulls.update(db, pull.id, state=PullState.FAILED if refusal else PullState.DONE, code=code, problem=problem)
    pulls.save_progress(db, pull)
    _record(db, pull, "pull_failed" if refusal else "pulled", code)
    job = _end_quiet_period(db, pull)
    if job and job.state is State.REFUSED and any(one.code == INCOMPLETE_RETRIEVAL for one in job.findings):
        transitions.run_again(db, job, Cause.RETRIED, actor=pull.asked_by, at_once=True)


def try_again(db: Db, pull: Pull, source: SourceSettings, problem: str) -> None:
    """Schedule the next attempt with exponential back-off, or give up once the waits reach the source's limit."""
    if pull.waited_seconds >= source.give_up_seconds:
        give_up(db, pull, problem)
        return
    seconds = min(pull.waited_seconds + 1, MAX_WAIT_SECONDS)
    waited = pull.waited_seconds + seconds  # and not the time since the request, of which the node may have been down
    pulls.update(db, pull.id, problem=problem, waited_seconds=waited, not_before=time.time() + seconds)
    pulls.save_progress(db, pull)
    if problem != pull.problem:
        _record(db, pull, "pull_delayed", problem)


def give_up(db: Db, pull: Pull, problem: str) -> None:
    """End a pull that has failed. What it brought of the study is refused until the rest has come."""
    for uid, count in pull.progress.lacking.items():  # without a count, all that is known is that some did not come
        pull.progress.lacking[uid] = count or len(pulls.held_uids(db, pull.study_uid, uid)) + 1
    pulls.update(db, pull.id, state=PullState.FAILED, problem=problem)
    pulls.save_progress(db, pull)
    _record(db, pull, "pull_failed", problem)
    _end_quiet_period(db, pull)


def give_up_stranded(config: Config, ledger: Ledger) -> None:
    """Give up the pulls from sources that are no longer configured, which would hold their studies for ever."""
    with ledger.write() as db:
        for pull in pulls.under_way(db):
            if not config.source_named(pull.source):
                give_up(db, pull, "no source has this name any more")


def before_start(config: Config, db: Db, study: StudyRecord, job: Job, assessment: Assessment) -> Assessment | None:
    """Return the assessment with any refusal that a pull adds, or None if the study must wait for a pull.

    A study that lacks nothing but its T1 starts the search for a prior one here, if a source allows that.
    """
    earlier = pulls.of_study(db, study.uid)
    if any(pull.state is PullState.UNDER_WAY for pull in earlier):
        return None
    latest = next((pull for pull in reversed(earlier) if pull.progress.lacking or pull.progress.settled), None)
    if latest and any(
        len(pulls.held_uids(db, study.uid, uid)) < count for uid, count in latest.progress.lacking.items()
    ):
        message = (
            f"Only part of the study came from {latest.source} ({latest.problem}). "
            "Fetch it again, or send it from the scanner."
        )
        return replace(assessment, refusals=(refused(INCOMPLETE_RETRIEVAL, message), *assessment.refusals))
    source = next((one for one in config.sources if one.prior_t1_days), None)
    if not (source and [refusal.code for refusal in assessment.refusals] == ["no_t1"]):
        return assessment
    if not (search := next((pull for pull in earlier if pull.job_id == job.id), None)):
        _record(db, pulls.add(db, source.name, study.uid, audit.NODE, job.id), "pull")
        return None
    if search.state is PullState.DONE:
        return assessment
    why = (
        refused(search.code, search.problem)
        if search.code
        else no_prior_t1(f"{search.source} failed ({search.problem})")
    )
    return replace(assessment, refusals=(*assessment.refusals, why))


def _end_quiet_period(db: Db, pull: Pull) -> Job | None:
    """Let the study's job start at once, since nothing more is on its way. Returns that job."""
    study = studies.by_uid(db, pull.study_uid)
    job = jobs.current(db, study.id) if study else None
    if (
        job
        and job.state is State.RECEIVING
        and (pull.is_for_prior_t1 or pull.progress.settled or pull.progress.lacking)
    ):
        jobs.update(db, job.id, at_once=True)
    return job


def _record(db: Db, pull: Pull, event: str, cause: str = "") -> None:
    study = studies.by_uid(db, pull.study_uid)
    detail = f"{'a prior T1 for ' if pull.is_for_prior_t1 else ''}study {pull.study_uid} from {pull.source}"
    detail += f": {cause}" if cause else ""
    audit.record(db, event, detail, actor=pull.asked_by, study_id=study.id if study else None)


def request(db: Db, source: SourceSettings, study_uid: str, who: str) -> Pull:
    """Queue a pull and return it. If the same one is under way, it is tried again now."""
    for pull in pulls.under_way(db):
        if (pull.source, pull.study_uid, pull.is_for_prior_t1) == (source.name, study_uid, False):
            pulls.update(db, pull.id, not_before=0, problem="")
            return pull
    pull = pulls.add(db, source.name, study_uid, who)
    _record(db, pull, "pull")
    return pull
