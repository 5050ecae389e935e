"""What a batch knows about each study: its result document, or the reason why it has none."""

from dataclasses import dataclass
from enum import StrEnum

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


NOT_RUN = NoResult(Unfinished.PENDING, "not_run", "Repeat the command to go on.")
StudyOutcome = ResultDocument | NoResult
