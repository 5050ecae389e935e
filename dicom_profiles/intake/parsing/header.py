"""The header that intake keeps of each instance. It is small, and the same for every vendor."""

from __future__ import annotations

import json
from enum import StrEnum
from functools import lru_cache
from typing import Any, NamedTuple, TypeVar

FORMAT = 1

Vector = tuple[float, ...]  # in the LPS patient space of DICOM

MAGNITUDE, PHASE, HZ, OTHER = "magnitude", "phase", "hz", "other"


class Missing(StrEnum):
    """What a vendor normally records, and an anonymiser or archive may have removed. The values are stored."""

    PHASE_AXIS = "phase-encoding axis"
    POLARITY = "phase-encoding polarity"
    READOUT = "readout time"
    ECHO = "echo time"
    SCALE_SLOPE = "Philips scale slope"
    RESCALE = "rescale slope or intercept"
    ORDER = "instance numbers"


class Patient(NamedTuple):
    """The attributes that identify a patient."""

    id: str = ""
    name: str = ""
    birth_date: str = ""
    sex: str = ""


class Plane(NamedTuple):
    """The shape, orientation and pixel spacing of a slice, or of one tile of a mosaic."""

    rows: int
    columns: int
    orientation: Vector  # along a row, then down a column
    spacing_mm: Vector  # between rows, then between columns


class Weighting(NamedTuple):
    """The contrast settings that tell the volumes of a series apart."""

    component: str = MAGNITUDE
    echo_ms: float | None = None
    bvalue: float | None = None
    gradient: Vector | None = None  # a unit vector; zero if recorded as having no direction


class Frame(NamedTuple):
    """One slice of an instance, with its position and contrast."""

    position: Vector
    plane: Plane
    weighting: Weighting
    order: tuple[float, ...]  # rises with acquisition among the frames at one position
    gradient_number: int = 0  # its place in the scanner's table, where the vendor records one


class Declared(NamedTuple):
    """The minimum counts that the headers declare for a series. A count is 0 where they declare none."""

    slices: int = 0
    volumes: int = 0
    images: int = 0
    gradient_numbers: int = 0
    bvalues: int = 0


class MrProtocol(NamedTuple):
    """The settings with which an image was acquired and processed."""

    vendor: str = ""
    software: str = ""
    image_type: tuple[str, ...] = ()
    technique: tuple[str, ...] = ()  # the terms of Scanning Sequence and Sequence Variant: GR, SE, EP, IR, MP…
    sequence_name: str = ""
    dimensions: str = ""  # 2D or 3D
    repetition_ms: float | None = None
    inversion_ms: float | None = None
    flip_degrees: float | None = None
    slice_spacing_mm: float | None = None
    contrast_agent: bool = False
    phase_axis: int | None = None  # 0 along a row, 1 down a column
    phase_sign: int | None = None
    readout_s: float | None = None
    echo_gap_ms: float | None = None  # between a field map's echoes, for a series that holds only their difference
    gradient_warning: str = ""  # why the vendor's gradient convention is unproven for this acquisition
    declared: Declared = Declared()
    gradients_await_polarity: bool = False  # they depend on a phase-encoding polarity that is not recorded
    stored_flipped: bool = False  # the pixels run against the recorded orientation along the phase-encoding axis
    missing: tuple[str, ...] = ()  # values of `Missing`
    order_is_recorded: bool = True  # `Frame.order` follows the acquisition, and not merely the gradient table


class Header(NamedTuple):
    """The attributes of one DICOM instance that intake uses."""

    instance_uid: str
    series_uid: str
    study_uid: str
    sop_class_uid: str = ""
    patient: Patient = Patient()
    accession_number: str = ""
    study_date: str = ""
    study_description: str = ""
    frame_of_reference_uid: str = ""
    modality: str = ""
    series_number: int | None = None
    series_description: str = ""
    instance_number: int | None = None
    acquired: str = ""  # the acquisition's number and time, which every reconstruction of it shares
    ours: bool = False  # a result of this product, coming back
    lossy: bool = False
    damage: str = ""  # why the file cannot be used, if it cannot
    segment_labels: tuple[str, ...] = ()
    protocol: MrProtocol = MrProtocol()
    frames: tuple[Frame, ...] = ()  # of an MR image, as stored
    station_name: str = ""
    referring_physician: str = ""

    def to_json(self) -> str:
        """Return the header as JSON.

        Values are stored by position, so a new field goes at the end of its tuple, with a default.
        """
        return json.dumps([FORMAT, *self], separators=(",", ":"))

    @staticmethod
    def from_json(text: str) -> Header:
        """Return the header that `to_json` stored. Raises `ValueError` if it has another format."""
        version, *values = json.loads(text)
        if version != FORMAT:
            raise ValueError(f"A stored header has format {version}, and this release reads format {FORMAT}.")
        stored = Header(*_frozen(values))
        protocol = MrProtocol(*stored.protocol)
        frames = (Frame(*frame) for frame in stored.frames)
        typed = (frame._replace(plane=Plane(*frame.plane), weighting=Weighting(*frame.weighting)) for frame in frames)
        return stored._replace(
            patient=Patient(*stored.patient),
            protocol=protocol._replace(declared=Declared(*protocol.declared)),
            frames=tuple(typed),
        ).compacted()

    def compacted(self) -> Header:
        """Return an equal header that shares its repeated values with other headers, to save memory."""
        frames = tuple(Frame._make(map(_shared, frame)) for frame in self.frames)
        rest = self._replace(frames=())[1:]
        return Header._make([self.instance_uid, *map(_shared, rest)])._replace(frames=frames)


_T = TypeVar("_T")


@lru_cache(maxsize=4096, typed=True)
def _shared(value: _T) -> _T:
    return value


def _frozen(values: list[Any]) -> tuple[Any, ...]:
    return tuple([_frozen(value) if type(value) is list else value for value in values])
