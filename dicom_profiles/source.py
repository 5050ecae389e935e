"""What intake tells the outputs about the study that a result belongs to."""

from dataclasses import dataclass
from pathlib import Path

# Manufacturer's Model Name in everything that we write: how our own results are known when they come back.
PRODUCT = "consult-node"


@dataclass(frozen=True)
class SeriesUse:
    uid: str
    number: int | None
    description: str
    role: str
    reason: str


@dataclass(frozen=True)
class Source:
    t1_files: tuple[Path, ...]  # the chosen T1's instances, without duplicates, in slice order
    series: tuple[SeriesUse, ...]  # every series that was seen, used or not
