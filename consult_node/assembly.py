"""Decides when a study starts. Nothing marks its end, so that takes both its geometry and a silence."""

import hashlib
import time
from collections.abc import Callable

from consult_node import lifecycle, logs
from consult_node.config.model import Listener
from consult_node.ledger import Db, Ledger, audit, jobs, studies
from consult_node.ledger.jobs import Job, State
from consult_node.ledger.studies import Assessment, SeriesLine, Study
from dicom_profiles.intake import Header, Survey, survey
from pipeline.findings import refused

# Headers are read in a pause and not after every instance, which would take quadratic time.
PAUSE_SECONDS = 1.0
UNSURVEYABLE = refused(
    "unreadable_study", "The node could not make sense of this study's headers. Tell the node's administrator."
)


class Assembler:
    def __init__(self, ledger: Ledger, settings: Listener, clock: Callable[[], float] = time.monotonic) -> None:
        self._ledger, self._settings, self._clock = ledger, settings, clock
        # By study, its count of arrivals and when we first saw that count. Time that the node was down is no
        # silence of the sender's, and a change of the wall clock is none either.
        self._heard: dict[int, tuple[int, float]] = {}

    def sweep(self) -> None:
        with self._ledger.read() as db:
            unsettled = studies.unsettled(db)
        now = self._clock()
        self._heard = {study.id: self._last_heard(study, now) for study in unsettled}
        for study in unsettled:
            with logs.surviving("assembly_fault", study=study.id):
                self._consider(study, silence_seconds=now - self._heard[study.id][1])

    def _last_heard(self, study: Study, now: float) -> tuple[int, float]:
        before = self._heard.get(study.id)
        return before if before and before[0] == study.arrivals else (study.arrivals, now)

    def _consider(self, study: Study, silence_seconds: float) -> None:
        if study.revision > study.assessed_revision:
            if silence_seconds < min(PAUSE_SECONDS, self._settings.quiet_seconds):
                return
            self._reassess(study)
        with self._ledger.read() as db:
            job, assessment = jobs.current(db, study.id), studies.assessment(db, study.id)
        if job and job.state is State.RECEIVING and (state := self._next_state(job, assessment, silence_seconds)):
            with self._ledger.write() as db:
                latest = studies.get(db, study.id)
                if latest and latest.arrivals == study.arrivals and jobs.get(db, job.id) == job:
                    _move_on(db, job, state, latest, assessment)

    def _reassess(self, study: Study) -> None:
        with self._ledger.read() as db:
            assessment = assess(db, study)
        with self._ledger.write() as db:
            studies.set_assessment(db, study, assessment)
            job = jobs.current(db, study.id)
            if job and job.state is not State.RECEIVING and job.fingerprint != assessment.fingerprint:
                lifecycle.run_again(db, job, "a late instance changes the study")

    def _next_state(self, job: Job, assessment: Assessment, silence_seconds: float) -> State | None:
        settings = self._settings
        unrelated = not assessment.has_diffusion and settings.unrelated_studies == "ignore" and not job.at_once
        # A notice about our own notice would be forwarded back to us for ever.
        ignored = assessment.only_our_own or unrelated
        patience_seconds = settings.give_up_seconds if assessment.awaited and not ignored else settings.quiet_seconds
        if silence_seconds < patience_seconds and not job.at_once:
            return None
        return State.IGNORED if ignored else State.REFUSED if assessment.refusals else State.QUEUED


def assess(db: Db, study: Study) -> Assessment:
    stored = [(Header.from_json(instance.header), instance.revision) for instance in studies.instances(db, study.id)]
    try:
        seen = survey(header for header, _ in stored)
    except Exception as error:  # the study must still end in an answer
        logs.fault("assembly_fault", error, study=study.id)
        ours = all(header.ours for header, _ in stored)
        foreign = sum(not header.ours for header, _ in stored)
        return Assessment(refusals=(UNSURVEYABLE,), fingerprint=str(foreign), only_our_own=ours, has_diffusion=True)
    series = (SeriesLine(s.uid, s.number, s.description, s.role, s.reason, s.instances) for s in seen.series)
    return Assessment(
        tuple(series), seen.awaited, seen.refusals, _fingerprint(seen, stored), seen.only_ours, seen.has_diffusion
    )


def _fingerprint(seen: Survey, stored: list[tuple[Header, int]]) -> str:
    """Changes with any instance of a series that has a role, and with the causes for refusal. With nothing else."""
    used = {series.uid for series in seen.series if series.used}
    revisions: dict[str, int] = {}
    for header, revision in stored:
        if header.series_uid in used:
            revisions[header.instance_uid] = min(revision, revisions.get(header.instance_uid, revision))
    codes = sorted({finding.code for finding in seen.refusals})
    return hashlib.sha256(repr((sorted(revisions.values()), codes, seen.only_ours)).encode()).hexdigest()


def _move_on(db: Db, job: Job, state: State, study: Study, assessment: Assessment) -> None:
    jobs.update(db, job.id, state=state, fingerprint=assessment.fingerprint, at_once=False)
    detail = f"{study.instances} instances in {len(assessment.series)} series"
    if state is State.REFUSED:
        jobs.finish(db, job.id, state, assessment.refusals)
        detail += ": " + ", ".join(finding.code for finding in assessment.refusals)
    elif state is State.IGNORED:
        detail += ": only this node's own results" if assessment.only_our_own else ": no diffusion series"
    audit.record(db, state, detail, job_id=job.id)
