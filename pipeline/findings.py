"""Doubt as a value. Status, report and console are all derived from a list of findings."""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import StrEnum


class Severity(StrEnum):
    NOTE = "note"
    REVIEW = "review"
    REFUSED = "refused"


class Status(StrEnum):
    OK = "ok"
    REVIEW = "review"
    REFUSED = "refused"


@dataclass(frozen=True)
class Finding:
    """`message` gives the cause and what to do, in plain words. It never names the patient."""

    code: str
    severity: Severity
    message: str


def note(code: str, message: str) -> Finding:
    return Finding(code, Severity.NOTE, message)


def review(code: str, message: str) -> Finding:
    return Finding(code, Severity.REVIEW, message)


def refused(code: str, message: str) -> Finding:
    return Finding(code, Severity.REFUSED, message)


def status_of(findings: Iterable[Finding]) -> Status:
    severities = {finding.severity for finding in findings}
    if Severity.REFUSED in severities:
        return Status.REFUSED
    return Status.REVIEW if Severity.REVIEW in severities else Status.OK


class Refusal(Exception):
    """The study cannot give a safe result. Carries every finding that applies."""

    def __init__(self, *findings: Finding) -> None:
        super().__init__(*findings)
        self.findings = findings

    def __str__(self) -> str:
        return " ".join(finding.message for finding in self.findings if finding.severity is Severity.REFUSED)


class UsageError(Exception):
    """A wrong call, configuration or supplied file. The message names the cause."""
