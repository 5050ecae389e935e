"""The API's request and response bodies. They are public, and so are kept apart from the ledger's records.

The class names are the schema names of the OpenAPI document, and must not change.
"""

from collections.abc import Mapping
from dataclasses import asdict
from datetime import datetime
from typing import Any

from pydantic import BaseModel, ConfigDict, Field

from consult_node.operations import views
from consult_node.store.ledger.deliveries import DeliveryKind, DeliveryState
from consult_node.store.ledger.jobs import Cause, Decision, State
from consult_node.store.ledger.studies import SeriesLine
from pipeline.findings import Finding


class _Response(BaseModel):
    model_config = ConfigDict(from_attributes=True)


class _Request(BaseModel):
    model_config = ConfigDict(extra="forbid")  # a misspelt destination must not mean all of them


class Study(_Response):
    """A study that the node has received."""

    uid: str
    patient_name: str
    patient_id: str
    accession: str
    date: str
    description: str
    caller: str
    instances: int
    last_arrival: datetime


class Delivery(_Response):
    """A result, notice, recall or release record for one destination."""

    destination: str
    kind: DeliveryKind
    state: DeliveryState
    problem: str
    warning: str = Field(description="What the destination remarked about objects that it stored.")
    job: int = Field(validation_alias="job_id")


class Deletion(_Response):
    """A recalled result that a person must delete, and then confirm."""

    job: int
    edition: int
    destination: str
    address: str
    instruction: str
    because: str
    sent: datetime
    study_uid: str
    patient_name: str = Field(description="As the result was sent. Empty once the study has been removed.")
    patient_id: str


class Attention(_Response):
    """What the node cannot settle without a person."""

    deletions: list[Deletion]
    stranded: list[Delivery]


class Step(_Response):
    """A step of the pipeline that a job has begun."""

    name: str
    started: datetime


class AuditEntry(_Response):
    """An entry of the audit trail."""

    time: datetime
    actor: str
    event: str
    job: int | None = Field(validation_alias="job_id")
    detail: str


class Job(_Response):
    """One run of a study."""

    job: int
    state: State
    step: str | None = Field(description="The step that is running.")
    decision: Decision | None
    outdated: bool = Field(description="A later job of the same study has taken its place.")
    study: Study
    ml_tp_mm: Mapping[str, float | None] = Field(description="By side. Null is a tract that was not found.")
    findings: list[Finding]
    edition: int = Field(description="1 for the study's first result, 2 for the next.")
    recalled: Cause | None = Field(description="Why the result must no longer be used.")
    deliveries: list[Delivery]
    release_records: list[Delivery] = Field(description="Of the SR that records a release.")
    earlier_deliveries: list[Delivery] = Field(description="What the study's earlier jobs still owe.")
    deletions: list[Deletion] = Field(description="Of the whole study.")


class JobDetail(Job):
    """A job with its steps, series and audit trail."""

    steps: list[Step]
    decided_by: str | None
    reason: str | None
    series: list[SeriesLine]
    awaited: list[str]
    replaces: str = Field(description="Which earlier result this one replaces, and why.")
    new_doubts: list[Finding] = Field(description="About the study, and not reported by the result. They hold it.")
    audit: list[AuditEntry]
    possible: list[str] = Field(description="The actions that the job's state allows now.")


class JobList(_Response):
    """One page of jobs, newest first."""

    total: int = Field(description="How many match, on all pages.")
    jobs: list[Job]


class Upload(_Response):
    """The jobs that an upload went to, and the numbers of its files."""

    jobs: list[int] = Field(validation_alias="job_ids")
    instances: int
    passed_over: int = Field(description="Files that are no DICOM instances.")


class Echo(_Response):
    """The outcome of testing the connection to a destination."""

    destination: str
    address: str
    problem: str = Field(description="Empty when it answered.")


class Health(_Response):
    """Whether each part of the node works."""

    ok: bool
    parts: Mapping[str, bool]


class Status(Health):
    """The node's health, version, free disk space and numbers of jobs."""

    version: str
    free_bytes: int
    jobs: Mapping[State, int]


class Problem(_Response):
    """The reason why a request failed."""

    detail: str


class Rejection(_Request):
    """The reason for rejecting a result."""

    reason: str = ""


class Target(_Request):
    """The destination that an action applies to."""

    destination: str | None = Field(None, description="Without it, every destination.")


class Choice(_Request):
    """The one destination that is meant."""

    destination: str | None = Field(None, description="Needed only if several are in question.")


class Move(Choice):
    """The destination to which a stuck delivery is moved."""

    to: str


def job(line: views.JobLine) -> Job:
    """Return the API's form of a job's summary."""
    return Job(**_fields(line))


def job_detail(detail: views.JobDetail) -> JobDetail:
    """Return the API's form of a job in full."""
    more = {"series": detail.assessment.series, "awaited": detail.assessment.awaited}
    return JobDetail.model_validate(_fields(detail) | more)


def _fields(line: views.JobLine) -> dict[str, Any]:
    study = vars(line.study) | asdict(line.study.labels)
    return vars(line) | vars(line.job) | {"job": line.job.id, "step": line.step, "study": study}
