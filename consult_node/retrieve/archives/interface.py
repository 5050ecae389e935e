"""What every kind of source offers. Its answers are taken as they come: `catalogue` and `fetch` check them."""

from collections.abc import Callable, Mapping, Sequence
from enum import StrEnum
from typing import NamedTuple, Protocol

from pydicom import Dataset

from consult_node.network.scu import Unreachable

# Takes the bytes of a DICOM file. Raises `RequestFailed` if the node does not store them.
Receiver = Callable[[bytes], None]
UNIQUE_KEYS = ("StudyInstanceUID", "SeriesInstanceUID", "SOPInstanceUID")


class RequestFailed(Unreachable):
    """The source is there, but a query or a retrieval did not end as it should."""


class Level(StrEnum):
    """A level of the study root information model, in the order of `UNIQUE_KEYS`."""

    STUDY = "STUDY"
    SERIES = "SERIES"
    IMAGE = "IMAGE"


class Answers(NamedTuple):
    """The answers to a query."""

    found: list[Dataset]
    is_cut_short: bool


class Archive(Protocol):
    """A source. Its methods raise `Unreachable`, with a cause that names no patient."""

    def find(self, level: Level, match: Mapping[str, str], fields: Sequence[str], limit: int) -> Answers:
        """Return at most about `limit` answers that the source thinks fit `match`, with the attributes in `fields`."""

    def retrieve(self, *uids: str) -> int:
        """Retrieve a study, a series or an instance, named by its UIDs from the study down.

        Returns the number of instances that the source says it sent, or 0 if it does not say.
        """
