"""Notes, warnings and refusals as values. The status, the report and the console are all derived from them."""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import StrEnum

# Preprocessing reports this code, and the range of the tip is widened for it, so both take it from here.
NO_MEASURED_DISTORTION = "no_measured_distortion"


class Severity(StrEnum):
    """How much a finding matters: it informs, asks for a person's review, or refuses the study."""

    NOTE = "note"
    REVIEW = "review"
    REFUSED = "refused"


class Status(StrEnum):
    """The state of a result, which follows from its most severe finding."""

    OK = "ok"
    REVIEW = "review"
    REFUSED = "refused"


@dataclass(frozen=True)
class Finding:
    """One thing that a reader of the result should know.

    `message` gives the cause and what to do, in plain words. It never names the patient.
    """

    code: str
    severity: Severity
    message: str


def note(code: str, message: str) -> Finding:
    """Return a finding that only informs."""
    return Finding(code, Severity.NOTE, message)


def review(code: str, message: str) -> Finding:
    """Return a finding that asks for a person's review of the result."""
    return Finding(code, Severity.REVIEW, message)


def refused(code: str, message: str) -> Finding:
    """Return a finding that refuses the study."""
    return Finding(code, Severity.REFUSED, message)


def status_of(findings: Iterable[Finding]) -> Status:
    """Return the status that the most severe of the findings gives."""
    severities = {finding.severity for finding in findings}
    if Severity.REFUSED in severities:
        return Status.REFUSED
    return Status.REVIEW if Severity.REVIEW in severities else Status.OK


class Refusal(Exception):
    """The study cannot give a safe result. `findings` holds every finding that applies."""

    def __init__(self, *findings: Finding) -> None:
        super().__init__(*findings)
        self.findings = findings

    def __str__(self) -> str:
        return " ".join(finding.message for finding in self.findings if finding.severity is Severity.REFUSED)


class UsageError(Exception):
    """A call, a configuration or a user's file is wrong. The message names the cause."""
