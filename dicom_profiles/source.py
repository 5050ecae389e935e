"""What intake tells the outputs about the study that a result belongs to."""

from dataclasses import dataclass
from pathlib import Path

# Manufacturer's Model Name in everything that we write: how our own results are known when they come back.
PRODUCT = "consult-node"
# The standard reserves coding scheme designators that start with 99 for local schemes.
LOCAL_SCHEME = "99CONSULT"


@dataclass(frozen=True)
class SeriesUse:
    """The role that a series was given, and the reason."""

    uid: str
    number: int | None
    description: str
    role: str
    reason: str


@dataclass(frozen=True)
class Source:
    """The DICOM files and series that a result was made from."""

    t1_files: tuple[Path, ...]  # the chosen T1's instances, without duplicates, in slice order
    series: tuple[SeriesUse, ...]  # every series that was seen, used or not


@dataclass(frozen=True)
class Edition:
    """Which of a study's results this is. A later one is numbered, so that the two can be told apart."""

    number: int = 1
    replaces: str = ""  # whole sentences that say which result it replaces, and why


FIRST_EDITION = Edition()
