"""Decides that a study is complete, from its slice geometry and a quiet period, since DICOM does not mark its end."""

import time
from collections.abc import Callable, Collection

from consult_node.config.model import ListenerSettings
from consult_node.lifecycle import transitions
from consult_node.receive import corrections
from consult_node.receive.assessment import UNREADABLE_STUDY, PathwaysFor, assess, present_labels
from consult_node.receive.corrections import Correction, StoredInstance
from consult_node.runtime import logs
from consult_node.store.ledger import Db, Ledger, audit, jobs, studies
from consult_node.store.ledger.jobs import Cause, Job, State
from consult_node.store.ledger.studies import Assessment, InstanceStatus, StudyRecord
from dicom_profiles.intake import summarise_headers
from pipeline.options import Options

__all__ = ["PAUSE_SECONDS", "UNREADABLE_STUDY", "Assembler"]

# Headers are read in a pause and not after every instance, which would take quadratic time.
PAUSE_SECONDS = 1.0
# Asked when a study's quiet period is over. It returns the assessment to go by, or None to keep the study waiting.
BeforeStart = Callable[[Db, StudyRecord, Job, Assessment], Assessment | None]


class Assembler:
    """Assesses the studies that are arriving, and queues, refuses or ignores each one after its quiet period."""

    def __init__(
        self,
        ledger: Ledger,
        settings: ListenerSettings,
        clock: Callable[[], float] = time.monotonic,
        *,
        pathways: PathwaysFor = lambda sender, origin: Options.pathways,
        bold_series: Collection[str] = (),
        on_assessed: Callable[[Db, int], None] = lambda db, study_id: None,
        before_start: BeforeStart = lambda db, study, job, assessment: assessment,
    ) -> None:
        """`pathways` decide which segmentations are ROIs. `on_assessed` runs in the transaction of each assessment."""
        self._ledger, self._settings, self._clock = ledger, settings, clock
        self._pathways, self._on_assessed, self._before_start = pathways, on_assessed, before_start
        self._bold_series = bold_series  # patterns for the descriptions of BOLD runs that a job uses
        # By study, its count of arrivals and when we first saw that count. Neither the time that the node was down
        # nor a change of the wall clock counts towards the quiet period.
        self._heard: dict[int, tuple[int, float]] = {}

    def poll(self) -> None:
        """Check each study that has new instances or is still receiving. A fault with one does not stop the others."""
        with self._ledger.read() as db:
            unsettled = studies.unsettled(db)
        now = self._clock()
        self._heard = {study.id: self._last_heard(study, now) for study in unsettled}
        for study in unsettled:
            with logs.surviving("assembly_fault", study=study.id):
                self._consider(study, idle_seconds=now - self._heard[study.id][1])

    def _last_heard(self, study: StudyRecord, now: float) -> tuple[int, float]:
        before = self._heard.get(study.id)
        return before if before and before[0] == study.arrivals else (study.arrivals, now)

    def _consider(self, study: StudyRecord, idle_seconds: float) -> None:
        if study.revision > study.assessed_revision:
            if idle_seconds < min(PAUSE_SECONDS, self._settings.quiet_seconds):
                return
            self._reassess(study.id)
        with self._ledger.read() as db:
            job, assessment = jobs.current(db, study.id), studies.assessment(db, study.id)
            is_waiting = job is not None and job.state is State.RECEIVING
            state = self._next_state(db, job, assessment, idle_seconds) if job and is_waiting else None
        if job and state:
            with self._ledger.write() as db:
                latest = studies.get(db, study.id)
                is_silent = latest and (latest.arrivals, latest.revision) == (study.arrivals, latest.assessed_revision)
                is_due = is_silent and jobs.get(db, job.id) == job
                if latest and is_due and (final := self._before_start(db, latest, job, assessment)):
                    state = State.REFUSED if state is State.QUEUED and final.refusals else state
                    _leave_receiving(db, job, state, latest, final)

    def _reassess(self, study_id: int, was_corrected: bool = False) -> None:
        with self._ledger.read() as db:
            if not (study := studies.get(db, study_id)):
                return
            stored, returned = corrections.load(db, study), corrections.load(db, study, InstanceStatus.RETURNED)
            job, before = jobs.current(db, study.id), studies.assessment(db, study.id)
        correction = _find_correction(study, stored + returned)
        if correction and correction.is_complete:
            if self._apply(study, correction):
                self._reassess(study_id, was_corrected=True)
            return
        assessment = assess(study, stored, self._pathways, summarise_headers, self._bold_series)
        has_started = job is not None and job.state is not State.RECEIVING
        differs = has_started and assessment.fingerprint != before.fingerprint
        is_same_study = not differs or self._is_same_by_todays_rules(study, stored, assessment)
        with self._ledger.write() as db:
            if not ((latest := studies.get(db, study.id)) and latest.folder == study.folder):
                return  # it was purged meanwhile
            studies.set_assessment(db, study, assessment)
            own = [one for one in stored if one.header.study_uid == study.uid]  # without a prior T1
            if (labels := present_labels(own, assessment)) and labels != study.labels:
                studies.relabel(db, study, labels)
            job = jobs.current(db, study.id)
            if job and job.state is not State.RECEIVING and job.fingerprint != assessment.fingerprint:
                if is_same_study and job.fingerprint == before.fingerprint:
                    jobs.update(db, job.id, fingerprint=assessment.fingerprint)
                else:
                    transitions.run_again(db, job, _cause(db, study, job, before, was_corrected or bool(correction)))
            self._on_assessed(db, study.id)

    def _apply(self, study: StudyRecord, correction: Correction) -> bool:
        """Apply a correction, or return False if the study has changed since it was read. The next run tries again."""
        with self._ledger.write() as db:
            latest = studies.get(db, study.id)
            if not (latest and (latest.revision, latest.folder) == (study.revision, study.folder)):
                return False
            corrections.apply_correction(db, study, correction)
            return True

    def _is_same_by_todays_rules(self, study: StudyRecord, stored: list[StoredInstance], now: Assessment) -> bool:
        """Return whether a fingerprint changed only by an upgrade or another pathway, which must recall nothing."""
        if study.altered_revision > study.assessed_revision:
            return False
        earlier = [one for one in stored if one.revision <= study.assessed_revision]
        then = assess(study, earlier, self._pathways, summarise_headers, self._bold_series)
        return then.fingerprint == now.fingerprint

    def _next_state(self, db: Db, job: Job, assessment: Assessment, idle_seconds: float) -> State | None:
        settings = self._settings
        is_optional = settings.unrelated_studies == "ignore" or _has_only_removed_results(db, job.study_id)
        unrelated = not assessment.has_diffusion and is_optional and not job.at_once
        # A notice about our own notice would be forwarded back to us for ever.
        ignored = assessment.only_our_own or unrelated
        patience_seconds = settings.give_up_seconds if assessment.awaited and not ignored else settings.quiet_seconds
        if idle_seconds < patience_seconds and not job.at_once:
            return None
        return State.IGNORED if ignored else State.REFUSED if assessment.refusals else State.QUEUED


def _find_correction(study: StudyRecord, stored: list[StoredInstance]) -> Correction | None:
    with logs.surviving("assembly_fault", study=study.id):  # the assessment then refuses the study
        return corrections.find_correction(stored)
    return None


def _has_only_removed_results(db: Db, study_id: int) -> bool:
    """Return whether all results have been removed. What is forwarded that late is no request, and gets no refusal."""
    results = jobs.results_of_study(db, study_id)
    return bool(results) and all(job.removed for job in results)


def _cause(db: Db, study: StudyRecord, job: Job, before: Assessment, is_corrected: bool) -> Cause:
    """Return why the study is no longer the one that `job` was given."""
    latest = studies.get(db, study.id)
    if is_corrected or (latest and latest.labels.patient_id != job.patient_id):
        return Cause.WRONG_PATIENT
    withdrawn = studies.instances(db, study.id, InstanceStatus.WITHDRAWN)
    if any(one.revision > study.assessed_revision and one.series_uid in before.used_series for one in withdrawn):
        return Cause.IMAGES_WITHDRAWN
    return Cause.NEW_IMAGES


def _leave_receiving(db: Db, job: Job, state: State, study: StudyRecord, assessment: Assessment) -> None:
    patient = {"patient_name": study.labels.patient_name, "patient_id": study.labels.patient_id}
    jobs.update(db, job.id, state=state, fingerprint=assessment.fingerprint, at_once=False, **patient)
    detail = f"{study.instances} instances in {len(assessment.series)} series"
    if state is State.REFUSED:
        jobs.finish(db, job.id, state, assessment.refusals)
        detail += ": " + ", ".join(finding.code for finding in assessment.refusals)
    elif state is State.IGNORED and not assessment.series:
        detail += ": only rejection notes, and images that they withdrew"
    elif state is State.IGNORED:
        detail += ": only this node's own results" if assessment.only_our_own else ": no diffusion series"
    audit.record(db, state, detail, job_id=job.id)
