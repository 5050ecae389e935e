"""Works on studies that are still in their quiet period, on cores that no job needs.

A whole T1 is processed into the study's cache, and a whole study is computed into a draft. Neither is in the ledger, so
neither can be sent, and a kill loses nothing but time.
"""

from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass

from consult_node.execute.drafts import Draft, Drafter
from consult_node.execute.task import Task
from consult_node.request import T1Request
from consult_node.runtime import logs
from consult_node.runtime.child import Bounds, End
from consult_node.store.ledger import Db, Ledger, jobs, studies
from consult_node.store.ledger.jobs import Job, State
from consult_node.store.ledger.studies import Assessment, StudyRecord
from consult_node.store.storage import remove

# For all the T1s of one study together, which may never get a diffusion series. One takes under a minute.
T1_BUDGET_SECONDS = 300


@dataclass(frozen=True)
class _Waiting:
    """A study in its quiet period, as it was last assessed."""

    study: StudyRecord
    job: Job
    assessment: Assessment


@dataclass(frozen=True)
class _EarlyDraft:
    draft: Draft
    began: _Waiting


@dataclass(frozen=True)
class _EarlyT1:
    task: Task
    began: _Waiting


class EarlyWork:
    """Starts, keeps and discards early work. Without a `t1_function`, it waits for whole studies."""

    def __init__(self, ledger: Ledger, drafter: Drafter, t1_function: str | None) -> None:
        self._ledger, self._drafter, self._storage, self._t1_function = ledger, drafter, drafter.storage, t1_function
        self._drafts: dict[int, _EarlyDraft] = {}  # by study
        self._t1s: dict[int, _EarlyT1] = {}
        # By study folder, which is new for a study that comes again after its removal.
        self._t1_seconds: Counter[str] = Counter()
        self._t1_done: dict[str, str] = {}  # the fingerprint of the last T1 that was not cancelled

    @property
    def running(self) -> list[Task]:
        """The tasks that have not ended."""
        tasks = [one.draft.task for one in self._drafts.values()] + [one.task for one in self._t1s.values()]
        return [task for task in tasks if task.is_running]

    def has_finished(self, study_id: int) -> bool:
        """Return whether a study has a finished draft, so that its job needs no cores."""
        return study_id in self._drafts and self._drafts[study_id].draft.task.has_finished

    def take(self, study_id: int) -> Draft | None:
        """Hand a study's draft over to its job, which must use or discard it."""
        return self._drafts.pop(study_id).draft if study_id in self._drafts else None

    def discard_stale(self) -> None:
        """Discard the work that later instances have outdated, or whose study is no longer waiting for it."""
        with self._ledger.read() as db:
            drafts = [study_id for study_id, one in self._drafts.items() if not _is_draft_of_use(db, one)]
            t1s = [study_id for study_id, one in self._t1s.items() if not _is_t1_of_use(db, one)]
        for study_id in drafts:
            self._discard_draft(study_id)
        for study_id in t1s:
            self._end_t1(study_id)

    def fill(self, slots: int, due: Collection[int]) -> None:
        """Work on at most `slots` waiting studies, whole ones first, and stop the work on all others.

        `due` has the studies whose jobs are running. The processing of their T1 goes on, since the job waits for it.
        """
        with self._ledger.read() as db:
            waiting = [one for one in _waiting_studies(db) if one.study.id not in due]
        drafting = [study_id for study_id, one in self._drafts.items() if one.draft.task.is_running]
        to_draft = {
            one.study.id: one for one in waiting if one.assessment.is_whole and one.study.id not in self._drafts
        }
        to_process = {one.study.id: one for one in waiting if self._needs_t1(one)}
        chosen = list(dict.fromkeys([*drafting, *to_draft, *(self._t1s.keys() - due), *to_process]))[: max(slots, 0)]
        for study_id in set(drafting).difference(chosen):
            self._discard_draft(study_id)
        for study_id in self._t1s.keys() - {*chosen, *due}:
            self._end_t1(study_id)
        for study_id in chosen:
            with logs.surviving("worker_fault", study=study_id):
                # The T1 has its own process even in a whole study, so that it outlasts a late diffusion volume.
                if study_id in to_process:
                    self._start_t1(to_process[study_id])
                if study_id in to_draft:
                    self._start_draft(to_draft[study_id])

    def stop(self) -> None:
        """Discard all early work."""
        for study_id in list(self._drafts):
            self._discard_draft(study_id)
        for study_id in list(self._t1s):
            self._end_t1(study_id)

    def _needs_t1(self, waiting: _Waiting) -> bool:
        study, fingerprint = waiting.study, waiting.assessment.t1_fingerprint
        return bool(
            self._t1_function
            and fingerprint
            and study.id not in self._t1s
            and fingerprint != self._t1_done.get(study.folder)
            and self._t1_seconds[study.folder] < T1_BUDGET_SECONDS
        )

    def _start_t1(self, waiting: _Waiting) -> None:
        assert self._t1_function
        study, storage, limits = waiting.study, self._storage, self._drafter.config.limits
        with self._ledger.read() as db:
            keys = [
                one.key for one in studies.instances(db, study.id) if one.series_uid in waiting.assessment.t1_series
            ]
        request = T1Request(
            tuple(storage.instance(study.folder, key) for key in keys), storage.preparation(study.folder)
        )
        seconds = min(T1_BUDGET_SECONDS - self._t1_seconds[study.folder], limits.job_seconds)
        bounds = Bounds(seconds, limits.job_memory_gib, self._drafter.threads)
        task = Task(self._t1_function, request, bounds, storage.drafts(study.folder) / "t1", storage.compiled)
        self._t1s[study.id] = _EarlyT1(task, waiting)
        logs.info("early_t1", job=waiting.job.id)

    def _start_draft(self, waiting: _Waiting) -> None:
        with self._ledger.read() as db:
            basis = self._drafter.basis(db, waiting.study, waiting.job)
        self._drafts[waiting.study.id] = _EarlyDraft(self._drafter.start(basis), waiting)
        logs.info("early_draft", job=waiting.job.id)

    def _discard_draft(self, study_id: int) -> None:
        early = self._drafts.pop(study_id)
        self._discard(early.draft.task, early.began.study)
        logs.info("early_draft_discarded", job=early.began.job.id)

    def _end_t1(self, study_id: int) -> None:
        early = self._t1s.pop(study_id)
        study = early.began.study
        self._discard(early.task, study)
        end = early.task.wait().end
        self._t1_seconds[study.folder] += round(early.task.seconds)
        if end is not End.CANCELLED:  # the job tries a failed one again, and reports what goes wrong
            self._t1_done[study.folder] = early.began.assessment.t1_fingerprint
        logs.info("early_t1_ended", job=early.began.job.id, end=end)

    def _discard(self, task: Task, study: StudyRecord) -> None:
        with logs.surviving("worker_fault", study=study.id):
            task.discard()
            with self._ledger.read() as db:
                is_removed = not _now(db, study)
            if is_removed:  # the task may have written there since the purge
                remove(self._storage.studies / study.folder)


def _waiting_studies(db: Db) -> list[_Waiting]:
    """Return the studies in their quiet period whose every instance has been assessed."""
    found = ((studies.get(db, job.study_id), job) for job in jobs.in_state(db, State.RECEIVING))
    return [
        _Waiting(study, job, studies.assessment(db, study.id))
        for study, job in found
        if study and study.revision == study.assessed_revision
    ]


def _now(db: Db, study: StudyRecord) -> StudyRecord | None:
    """Return a study's present row, or None if it has been removed."""
    latest = studies.get(db, study.id)
    return latest if latest and latest.folder == study.folder else None


def _is_draft_of_use(db: Db, early: _EarlyDraft) -> bool:
    study, job = _now(db, early.began.study), jobs.get(db, early.began.job.id)
    if not (study and job and job.state in (State.RECEIVING, State.QUEUED)):
        return False
    if study.revision == early.draft.basis.revision:
        return True
    # A series without a role outdates only the report's list of series. The draft goes on to fill the cache.
    is_same_study = studies.assessment(db, study.id).fingerprint == early.began.assessment.fingerprint
    return early.draft.task.is_running and job.state is State.RECEIVING and is_same_study


def _is_t1_of_use(db: Db, early: _EarlyT1) -> bool:
    """Return whether it still runs, on the study's T1. An ignored study may yet get its diffusion."""
    study = _now(db, early.began.study)
    job = study and jobs.current(db, study.id)
    if not (early.task.is_running and job and job.finished is None):
        return False
    return studies.assessment(db, job.study_id).t1_fingerprint == early.began.assessment.t1_fingerprint
