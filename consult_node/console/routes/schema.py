"""What the API takes and gives. It is a promise, and so is kept apart from the ledger's own records."""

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


class _Answer(BaseModel):
    model_config = ConfigDict(from_attributes=True)


class _Question(BaseModel):
    model_config = ConfigDict(extra="forbid")  # a misspelt destination must not mean all of them


class Study(_Answer):
    uid: str
    patient_name: str
    patient_id: str
    accession: str
    date: str
    description: str
    caller: str
    instances: int
    last_arrival: datetime


class Delivery(_Answer):
    destination: str
    kind: DeliveryKind
    state: DeliveryState
    problem: str
    warning: str = Field(description="What the destination remarked about objects that it stored.")
    job: int = Field(validation_alias="job_id")


class Deletion(_Answer):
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


class Attention(_Answer):
    deletions: list[Deletion]
    stranded: list[Delivery]


class Step(_Answer):
    name: str
    started: datetime


class AuditEntry(_Answer):
    time: datetime
    actor: str
    event: str
    job: int | None = Field(validation_alias="job_id")
    detail: str


class Job(_Answer):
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
    steps: list[Step]
    decided_by: str | None
    reason: str | None
    series: list[SeriesLine]
    awaited: list[str]
    replaces: str = Field(description="Which earlier result this one replaces, and why.")
    new_doubts: list[Finding] = Field(description="About the study, and not reported by the result. They hold it.")
    audit: list[AuditEntry]
    possible: list[str] = Field(description="The actions that the job's state allows now.")


class JobList(_Answer):
    total: int = Field(description="How many match, on all pages.")
    jobs: list[Job]


class Upload(_Answer):
    jobs: list[int] = Field(validation_alias="job_ids")
    instances: int
    passed_over: int = Field(description="Files that are no DICOM instances.")


class Echo(_Answer):
    destination: str
    address: str
    problem: str = Field(description="Empty when it answered.")


class Health(_Answer):
    ok: bool
    parts: Mapping[str, bool]


class Status(Health):
    version: str
    free_bytes: int
    jobs: Mapping[State, int]


class Problem(_Answer):
    detail: str


class Rejection(_Question):
    reason: str = ""


class Target(_Question):
    destination: str | None = Field(None, description="Without it, every destination.")


class Choice(_Question):
    destination: str | None = Field(None, description="Needed only if several are in question.")


class Move(Choice):
    to: str


def job(line: views.JobLine) -> Job:
    return Job(**_fields(line))


def job_detail(detail: views.JobDetail) -> JobDetail:
    more = {"series": detail.assessment.series, "awaited": detail.assessment.awaited}
    return JobDetail.model_validate(_fields(detail) | more)


def _fields(line: views.JobLine) -> dict[str, Any]:
    study = vars(line.study) | asdict(line.study.labels)
    return vars(line) | vars(line.job) | {"job": line.job.id, "step": line.step, "study": study}
