"""Where a study was made and who asked for it, which is what a node's routing rules look at."""

from collections.abc import Iterable
from typing import NamedTuple

from dicom_profiles.intake.parsing.header import Header

MAX_LENGTH = 256  # DICOM allows 64 characters, and three times that in a name


class Origin(NamedTuple):
    """A study's Station Name, Study Description and Referring Physician's Name."""

    station: str = ""
    description: str = ""
    referring_physician: str = ""


def origin_of(headers: Iterable[Header]) -> Origin:
    """Return the origin of the first diffusion-weighted image, or without one, of the first MR image or other instance.

    The diffusion decides, since a T1 can come from an earlier study, and a derived series from a workstation.
    """
    first = min((header for header in headers if not header.ours), key=_rank, default=None)
    texts = (first.station_name, first.study_description, first.referring_physician) if first else ()
    return Origin(*(text[:MAX_LENGTH] for text in texts))


def _rank(header: Header) -> int:
    if any(frame.weighting.bvalue and any(frame.weighting.gradient or ()) for frame in header.frames):
        return 0
    return 1 if header.frames else 2
