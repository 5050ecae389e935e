"""One series to be written, and what its classic and Enhanced forms have in common."""

import copy
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from pydicom import Dataset, FileMetaDataset
from pydicom.uid import ExplicitVRLittleEndian, generate_uid

from dicom_profiles.intake.parsing.header import HZ, MAGNITUDE, PHASE, Plane
from pipeline.image import RAS_LPS, Grid

_MAX_STORED = 2**15 - 1


class Settings(NamedTuple):
    """The description and sequence settings of a synthetic series."""

    description: str
    sequence_name: str
    dimensions: str
    repetition_ms: float
    flip_degrees: float
    inversion_ms: float | None = None


_SETTINGS = {
    "t1": Settings("MPRAGE", "tfl3d1", "3D", 2300, 9, 900),
    "diffusion": Settings("DTI", "epse2d1", "2D", 8000, 90),
    "field map": Settings("Field map", "fm2d2", "2D", 500, 60),
}


@dataclass(frozen=True, eq=False)
class Volume:
    """One volume to be written, with its contrast."""

    data: np.ndarray
    echo_ms: float
    component: str = MAGNITUDE  # a phase is in radians
    bvalue: float | None = None
    gradient: np.ndarray | None = None  # in LPS

    @property
    def direction(self) -> list[float]:
        """Return the gradient as a list, which is empty if there is none."""
        return self.gradient.tolist() if self.gradient is not None and self.gradient.any() else []

    @property
    def rescale_type(self) -> str:
        """Return the Rescale Type of the volume's component."""
        return {PHASE: "mrad", HZ: "Hz"}.get(self.component, "US")

    @property
    def type_term(self) -> str:
        """Return the third term of Image Type."""
        return "DIFFUSION" if self.bvalue is not None else {PHASE: "P", HZ: "FIELD_MAP"}.get(self.component, "M")


class StoredPixels(NamedTuple):
    """A volume's stored values, with the slope and intercept that restore the real ones."""

    slices: np.ndarray  # (slices, rows, columns)
    slope: float
    intercept: float


@dataclass(frozen=True, eq=False)
class Acquisition:
    """The volumes, grid and phase encoding of one series to be written."""

    kind: str
    grid: Grid
    volumes: list[Volume]
    phase_axis: int | None = None
    phase_sign: int | None = None
    readout_s: float | None = None

    @property
    def settings(self) -> Settings:
        """Return the sequence settings for this kind of series."""
        return _SETTINGS[self.kind]

    @cached_property
    def plane(self) -> Plane:
        """Return the shape, orientation and spacing of a slice."""
        axes = (RAS_LPS @ self.grid.affine)[:3, :2] / self.grid.spacing_mm[:2]
        columns, rows, _ = self.grid.shape
        return Plane(rows, columns, tuple(axes.T.ravel().tolist()), tuple(self.grid.spacing_mm[1::-1].tolist()))

    @property
    def phase_lines(self) -> int:
        """Return the number of voxels along the phase-encoding axis."""
        return self.grid.shape[1 if self.phase_axis is None else self.phase_axis]

    @property
    def phase_bandwidth_hz(self) -> float | None:
        """Return the bandwidth per pixel along the phase-encoding axis, or None without a readout time."""
        return (self.phase_lines - 1) / (self.readout_s * self.phase_lines) if self.readout_s else None

    def position(self, *index: float) -> np.ndarray:
        """Return the LPS position of a voxel."""
        return (RAS_LPS @ self.grid.affine @ (*index, 1))[:3]

    def stored(self, volume: Volume, radians_per_unit: float) -> StoredPixels:
        """Return a volume as unsigned 16-bit values."""
        values = volume.data.T.astype(np.float64)
        if volume.component == PHASE:
            values /= radians_per_unit
        slope, intercept = self.magnitude_scale if volume.component == MAGNITUDE else _scale([values])
        return StoredPixels(np.rint((values - intercept) / slope).clip(0).astype("<u2", order="C"), slope, intercept)

    @cached_property
    def magnitude_scale(self) -> tuple[float, float]:
        """Return the slope and intercept that all magnitude volumes share."""
        return _scale([volume.data for volume in self.volumes if volume.component == MAGNITUDE])


def _scale(arrays: list[np.ndarray]) -> tuple[float, float]:
    """Return a slope and intercept, rounded as their decimal text will give them."""
    low, high = min(0.0, *(float(a.min()) for a in arrays)), max(float(a.max()) for a in arrays)
    if high - low <= _MAX_STORED and all(np.array_equal(a, np.rint(a)) for a in arrays):
        return 1.0, low
    return float(decimal((high - low) / (_MAX_STORED - 1) or 1)), float(decimal(low))


def decimal(value: float) -> str:
    """Return a value within the 16 characters of a Decimal String."""
    return f"{value + 0.0:.9g}"


def decimals(values: Iterable[float]) -> list[str]:
    """Return the values as Decimal Strings."""
    return [decimal(value) for value in values]


def dataset(**attributes: Any) -> Dataset:
    """Return a data set with these attributes, given by keyword."""
    made = Dataset()
    for keyword, value in attributes.items():
        setattr(made, keyword, value)
    return made


def series_dataset(study: Dataset, acquisition: Acquisition, number: int, manufacturer: str) -> Dataset:
    """Return a copy of `study` with the attributes that all instances of a series share."""
    series = copy.deepcopy(study)
    series.update(
        dataset(
            Modality="MR",
            Manufacturer=manufacturer,
            ManufacturerModelName="Simulated scanner",
            DeviceSerialNumber="0",
            SoftwareVersions="1",
            MagneticFieldStrength=3,
            SeriesInstanceUID=generate_uid(),
            SeriesNumber=number,
            SeriesDescription=acquisition.settings.description,
            BodyPartExamined="BRAIN",
            PatientPosition="HFS",
            ContentDate=study.StudyDate,
            ContentTime=f"09{number % 60:02}00",
            MRAcquisitionType=acquisition.settings.dimensions,
            Rows=acquisition.plane.rows,
            Columns=acquisition.plane.columns,
            SamplesPerPixel=1,
            PhotometricInterpretation="MONOCHROME2",
            BitsAllocated=16,
            BitsStored=16,
            HighBit=15,
            PixelRepresentation=0,
        )
    )
    return series


def save(instance: Dataset, number: int, pixels: np.ndarray, folder: Path) -> Path:
    """Write an instance with a new UID and these pixels, and return its path."""
    instance.SOPInstanceUID, instance.InstanceNumber = generate_uid(), number
    instance.add_new("PixelData", "OW", pixels.tobytes())
    instance.file_meta = FileMetaDataset()
    instance.file_meta.TransferSyntaxUID = ExplicitVRLittleEndian
    path = folder / f"{number:05}.dcm"
    instance.save_as(path, enforce_file_format=True)
    return path
