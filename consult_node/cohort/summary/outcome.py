"""What a batch knows about each study: its result document, or the reason why it has none."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

from pipeline.result_folder.document import ResultDocument


class Unfinished(StrEnum):
    """The status in cohort.csv of a study that has no result.json."""

    FAILED = "failed"
    PENDING = "pending"


@dataclass(frozen=True)
class NoResult:
    """The reason why a study has no result.json, and what to do about it."""

    status: Unfinished
    code: str
    message: str


@dataclass(frozen=True)
class RecordingOutcome:
    """What a study's BOLD runs and EEG add to its rows."""

    measures: Mapping[str, Any] = field(default_factory=dict)
    findings: tuple[str, ...] = ()  # each starts with its severity, or with "failed" or "pending"

    def __add__(self, other: "RecordingOutcome") -> "RecordingOutcome":
        return RecordingOutcome({**self.measures, **other.measures}, self.findings + other.findings)


NOT_RUN = NoResult(Unfinished.PENDING, "not_run", "Repeat the command to go on.")
StudyOutcome = ResultDocument | NoResult
