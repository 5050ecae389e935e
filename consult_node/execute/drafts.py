"""Starts a job's computation. What it writes is a draft, which nothing reads or sends until the job publishes it."""

from dataclasses import dataclass, replace

from consult_node.config.model import Config
from consult_node.edits.model import stored_edits
from consult_node.execute.task import Task
from consult_node.recall.start import why_replaced
from consult_node.recall.wording import replacement_text
from consult_node.request import DEFAULT_PROFILES, JobRequest
from consult_node.routing.choice import routing_of
from consult_node.runtime.child import Bounds
from consult_node.store.ledger import Db, jobs, studies
from consult_node.store.ledger.jobs import Job, State
from consult_node.store.ledger.studies import StudyRecord
from consult_node.store.storage import Storage
from dicom_profiles.source import FIRST_EDITION, Edition


@dataclass(frozen=True)
class Basis:
    """All that a computation is given. Two with the same basis write the same result."""

    request: JobRequest
    revision: int  # the study's, since an instance that is replaced keeps its path


@dataclass(frozen=True)
class Draft:
    """One computation of a job, running or ended."""

    basis: Basis
    task: Task

    def can_stand_for(self, basis: Basis) -> bool:
        """Return whether this gives what a new computation from `basis` would. A failure gets a second try."""
        return self.basis == basis and (self.task.is_running or self.task.has_finished)


@dataclass(frozen=True)
class Drafter:
    """Builds the request of a job, and starts it in a child process."""

    config: Config
    storage: Storage
    function: str
    threads: int

    def basis(self, db: Db, study: StudyRecord, job: Job) -> Basis:
        """Return what the job would be computed from now."""
        return Basis(self._request(db, study, job), study.revision)

    def start(self, basis: Basis) -> Draft:
        """Start a computation, and return at once."""
        limits, request = self.config.limits, basis.request
        bounds = Bounds(limits.job_seconds, limits.job_memory_gib, self.threads)
        return Draft(basis, Task(self.function, request, bounds, request.out.parent, self.storage.compiled))

    def _request(self, db: Db, study: StudyRecord, job: Job) -> JobRequest:
        """Return the job's request. It lists each file, so the job sees only what was acknowledged before it began.

        Early work is used only if its request equals the one at the end of the quiet period, so all that a result
        depends on belongs in here, and nothing that differs from call to call.
        """
        routing = routing_of(db, self.config, study.id)
        options, profiles = routing.options, dict.fromkeys(destination.profile for destination in routing.destinations)
        folder = self.storage.drafts(study.folder) / str(job.id)
        return JobRequest(
            out=folder / "result",
            inputs=tuple(self.storage.instance(study.folder, key) for key in studies.instance_keys(db, study.id)),
            profiles=tuple(profiles) or DEFAULT_PROFILES,
            options=replace(options, threads=self.threads, cache=self.storage.preparation(study.folder)),
            edition=_next_edition(db, study, job),
            bold_timings=self.config.bold_timings,
            first_out=folder / "first",
            edit_set=stored_edits(job.edit_set, studies.assessment(db, study.id).fingerprint),
            study_uid=study.uid,
        )


def _next_edition(db: Db, study: StudyRecord, job: Job) -> Edition:
    if not (earlier := jobs.results_of_study(db, job.study_id)):
        return FIRST_EDITION
    # A job takes its patient from the study when it stops receiving.
    patient_id = study.labels.patient_id if job.state is State.RECEIVING else job.patient_id
    return Edition(earlier[-1].edition + 1, replacement_text(earlier[-1], why_replaced(db, earlier[-1], patient_id)))
