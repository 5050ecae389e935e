"""The values that the actions return, for a page, JSON or a terminal. Any text in them may come from a header."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from consult_node.recall.deletions import Deletion
from consult_node.store.ledger.audit import Entry
from consult_node.store.ledger.deliveries import Delivery, DeliveryState, ObjectState
from consult_node.store.ledger.jobs import Job, State
from consult_node.store.ledger.studies import Assessment, StudyRecord
from pipeline.findings import Finding


@dataclass(frozen=True)
class JobLine:
    """A job's summary, as a list shows it."""

    job: Job
    study: StudyRecord
    deliveries: tuple[Delivery, ...]  # of its result, notice and recall, each as the rule for sending has it now
    release_records: tuple[Delivery, ...] = ()
    earlier_deliveries: tuple[
        Delivery, ...
    ] = ()  # what the study's earlier jobs have outstanding, such as their recalls
    deletions: tuple[Deletion, ...] = ()  # of the whole study

    @property
    def all_deliveries(self) -> tuple[Delivery, ...]:
        """The job's own deliveries, its release records, and those outstanding from earlier jobs."""
        return (*self.deliveries, *self.release_records, *self.earlier_deliveries)

    @property
    def step(self) -> str | None:
        """The name of the running step, or None."""
        return self.job.steps[-1].name if self.job.state is State.RUNNING and self.job.steps else None


@dataclass(frozen=True)
class JobPage:
    """One page of a list of jobs."""

    lines: tuple[JobLine, ...]
    total: int  # that match, on all pages


@dataclass(frozen=True, kw_only=True)
class JobDetail(JobLine):
    """A job in full, as its own page shows it."""

    assessment: Assessment  # of the study as it is now
    objects: Mapping[int, Mapping[ObjectState, int]]  # by delivery id, how many are in each state
    history: tuple[Job, ...]  # every job of the study, oldest first
    audit: tuple[Entry, ...]  # of the whole study
    result_folder: Path | None
    possible: tuple[str, ...]  # the actions that would work now
    new_doubts: tuple[Finding, ...]  # about the study, which the result does not report and no release has accepted
    replaces: str  # which earlier result this one replaces, and why


@dataclass(frozen=True)
class Attention:
    """What the node cannot settle without a person, in every study."""

    deletions: tuple[Deletion, ...]
    stranded: tuple[Delivery, ...]


@dataclass(frozen=True)
class EchoResult:
    """The outcome of testing the connection to a destination."""

    destination: str
    address: str
    problem: str  # empty when it answered


@dataclass(frozen=True)
class Health:
    """Whether each part of the node works, and the free disk space."""

    parts: Mapping[str, bool]
    free_bytes: int

    @property
    def ok(self) -> bool:
        """Whether every part works."""
        return all(self.parts.values())


@dataclass(frozen=True)
class Counts:
    """The numbers of jobs and deliveries in each state."""

    jobs: Mapping[State, int]  # the present job of each study
    deliveries: Mapping[tuple[str, DeliveryState], int]  # by destination and state


@dataclass(frozen=True)
class Upload:
    """The jobs that an upload went to, and the numbers of its files."""

    job_ids: tuple[int, ...]
    instances: int
    passed_over: int  # files that are no DICOM instances
