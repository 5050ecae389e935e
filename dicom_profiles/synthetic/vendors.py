"""The attributes in which each vendor records gradients, phase encoding and counts."""

import math
import struct
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from pydicom import Dataset

from dicom_profiles.intake.parsing.attributes import Private
from dicom_profiles.intake.parsing.vendors import csa, ge, philips, siemens, uih
from dicom_profiles.intake.parsing.vendors.standard import axes_of
from dicom_profiles.synthetic.series import Acquisition, dataset, decimal, decimals

_MEGAHERTZ = 127.7


def _put(target: Dataset, name: Private, value: Any) -> None:
    target.add_new(name.tag & 0xFFFF0000 | name.tag >> 8 & 0xFF, "LO", name.creator.decode())
    target.add_new(name.tag, name.vr.decode(), value)


@dataclass(frozen=True)
class Form:
    """The way in which one vendor's export records a series."""

    enhanced: bool = False
    tiled: bool = False

    manufacturer: ClassVar[str]
    file_per_volume: ClassVar[bool] = False  # of Enhanced MR
    radians_per_unit: ClassVar[float] = 1e-3

    def describe(self, instance: Dataset, acquisition: Acquisition, index: int) -> None:
        """Add the vendor's attributes for one volume to a classic image."""
        raise NotImplementedError

    def describe_tiles(self, instance: Dataset, acquisition: Acquisition) -> tuple[int, int]:
        """Add the geometry of a volume in one frame, and return how many slices lie across and down it."""
        raise NotImplementedError

    def describe_frame(self, frame: Dataset, acquisition: Acquisition, index: int) -> None:
        """Add the vendor's functional groups to an Enhanced frame."""


class SiemensForm(Form):
    """Writes Siemens' private attributes and CSA headers."""

    manufacturer = "SIEMENS"
    file_per_volume = True
    radians_per_unit = math.pi / siemens.PHASE_UNITS_PER_PI

    def describe(self, instance: Dataset, acquisition: Acquisition, index: int) -> None:
        """Add the CSA headers, and the b-value and gradient of a diffusion volume."""
        volume, slices = acquisition.volumes[index], acquisition.grid.shape[2]
        setting = "sKSpace.lImagesPerSlab" if acquisition.settings.dimensions == "3D" else "sSliceArray.lSize"
        protocol = f"### ASCCONV BEGIN ###\n{setting} = {slices}\n### ASCCONV END ###\n"
        _put(instance, siemens.CSA_SERIES, _csa({"MrPhoenixProtocol": [protocol]}))
        if volume.bvalue is None:
            return
        instance.SequenceName = f"*ep_b{volume.bvalue:.0f}#{index}"
        instance.AcquisitionNumber, instance.NumberOfTemporalPositions = index + 1, len(acquisition.volumes)
        _put(instance, siemens.BVALUE, round(volume.bvalue))
        if volume.direction:
            _put(instance, siemens.GRADIENT, volume.direction)
        step = acquisition.position(0, 0, 1) - acquisition.position(0, 0, 0)
        values: dict[str, Any] = {
            "B_value": [volume.bvalue],
            "DiffusionGradientDirection": volume.direction,
            "NumberOfImagesInMosaic": [slices] * self.tiled,
            "MosaicRefAcqTimes": np.arange(slices * self.tiled) * acquisition.settings.repetition_ms / slices,
            "SliceNormalVector": step / np.linalg.norm(step),
            "PhaseEncodingDirectionPositive": [acquisition.phase_sign > 0] if acquisition.phase_sign else [],
            "BandwidthPerPixelPhaseEncode": [acquisition.phase_bandwidth_hz] if acquisition.readout_s else [],
        }
        _put(instance, siemens.CSA_IMAGE, _csa({name: decimals(numbers) for name, numbers in values.items()}))

    def describe_tiles(self, instance: Dataset, acquisition: Acquisition) -> tuple[int, int]:
        """Mark the image as a mosaic, and return how many slices lie across and down it."""
        columns, rows, slices = acquisition.grid.shape
        side = math.ceil(math.sqrt(slices))
        instance.ImageType.append("MOSAIC")
        instance.ImagePositionPatient = decimals(
            acquisition.position(columns * (1 - side) / 2, rows * (1 - side) / 2, 0)
        )
        _put(instance, siemens.MOSAIC_SLICES, slices)
        return side, side

    def describe_frame(self, frame: Dataset, acquisition: Acquisition, index: int) -> None:
        """Add XA's polarity and phase-encoding bandwidth."""
        item = Dataset()
        if acquisition.phase_sign:
            _put(item, siemens.XA_PHASE_POSITIVE, int(acquisition.phase_sign > 0))
        if acquisition.readout_s:
            _put(item, siemens.XA_PHASE_BANDWIDTH, acquisition.phase_bandwidth_hz)
        if item:
            _put(frame, Private(siemens.XA_PHASE_POSITIVE.creator, 0x002111FE, b"SQ"), [item])


def _csa(tags: dict[str, list[str]]) -> bytes:
    parts = [b"SV10\4\3\2\1", struct.pack("<2i", len(tags), csa.MARKS[0])]
    for name, texts in tags.items():
        items = texts + [""] * (-len(texts) % 6)  # scanners pad to sixes, and readers count on it
        parts.append(csa.TAG.pack(name.encode(), len(texts), b"UN", 0, len(items), csa.MARKS[0]))
        for text in items:
            size = len(text) + 1 if text else 0
            parts += [csa.ITEM.pack(size, size, csa.MARKS[0], size), text.encode().ljust(size + -size % 4, b"\0")]
    return b"".join(parts)


class PhilipsForm(Form):
    """Writes Philips' private attributes."""

    manufacturer = "Philips"

    def describe(self, instance: Dataset, acquisition: Acquisition, index: int) -> None:
        """Add the slice count, and the gradient, scale slope and EPI settings of a diffusion volume."""
        volume = acquisition.volumes[index]
        _put(instance, philips.SLICES, acquisition.grid.shape[2])
        if volume.bvalue is None:
            return
        instance.DiffusionBValue, instance.DiffusionGradientOrientation = volume.bvalue, volume.direction or [0.0] * 3
        _put(instance, philips.TECHNIQUE, "DwiSE")
        _put(instance, philips.SCALE_SLOPE, 1 / acquisition.magnitude_scale[0])
        _put(instance, philips.GRADIENT_NUMBER, index + 1)
        _put(instance, philips.GRADIENT_NUMBERS, len(acquisition.volumes) + 1)
        _put(instance, philips.EPI_FACTOR, acquisition.phase_lines)
        if acquisition.phase_bandwidth_hz:
            instance.ImagingFrequency = _MEGAHERTZ
            _put(instance, philips.WATER_FAT_SHIFT, philips.WATER_FAT_PPM * _MEGAHERTZ / acquisition.phase_bandwidth_hz)

    def describe_frame(self, frame: Dataset, acquisition: Acquisition, index: int) -> None:
        """Add the classic attributes inside Philips' private functional group."""
        item = Dataset()
        self.describe(item, acquisition, index)
        _put(frame, Private(philips.GRADIENT_NUMBER.creator, 0x2005140F, b"SQ"), [item])


def _matrix(acquisition: Acquisition) -> list[int]:
    columns, rows, _ = acquisition.grid.shape
    return [0, rows, columns, 0] if acquisition.phase_axis == 0 else [columns, 0, 0, rows]


def _logical(instance: Dataset, acquisition: Acquisition, index: int) -> Iterable[float]:
    axis = 1 if acquisition.phase_axis is None else acquisition.phase_axis
    instance.InPlanePhaseEncodingDirection = ("ROW", "COL")[axis]  # the gradients mean nothing without it
    return ge.logical_axes(acquisition.plane, axis) @ (acquisition.volumes[index].direction or [0.0] * 3)


class GEForm(Form):
    """Writes GE's private attributes."""

    manufacturer = "GE MEDICAL SYSTEMS"

    def describe(self, instance: Dataset, acquisition: Acquisition, index: int) -> None:
        """Add the image count, and the gradient, polarity and echo spacing of a diffusion volume."""
        instance.ImagesInAcquisition = acquisition.grid.shape[2] * len(acquisition.volumes)
        if (bvalue := acquisition.volumes[index].bvalue) is None:
            return
        instance.ImageType = ["ORIGINAL", "PRIMARY", "OTHER"]
        _put(instance, ge.BVALUE, [round(bvalue), 8, 0, 0])
        for name, component in zip(ge.GRADIENT, _logical(instance, acquisition, index), strict=True):
            _put(instance, name, decimal(component))
        for reordering, sign in ge.PHASE_SIGNS.items():
            if sign == acquisition.phase_sign:
                instance.RectilinearPhaseEncodeReordering = reordering
        if acquisition.readout_s:
            echoes = acquisition.phase_lines + acquisition.phase_lines % 2
            instance.AcquisitionMatrix, instance.ScanOptions = _matrix(acquisition), "EPI_GEMS"
            _put(instance, ge.ACCELERATION, [1, 1])
            _put(instance, ge.ECHO_SPACING_US, round(acquisition.readout_s / (echoes - 1) * 1e6))


class CanonForm(Form):
    """Writes Canon's gradient comment."""

    manufacturer = "CANON_MEC"

    def describe(self, instance: Dataset, acquisition: Acquisition, index: int) -> None:
        """Add the b-value, and the gradient in Image Comments."""
        if (bvalue := acquisition.volumes[index].bvalue) is not None:
            frequency, phase, through = _logical(instance, acquisition, index)
            instance.DiffusionBValue = bvalue
            instance.ImageComments = f"b={bvalue:.0f}({phase:.3f},{frequency:.3f},{through:.3f})"


class UIHForm(Form):
    """Writes United Imaging's private attributes."""

    manufacturer = "UIH"

    def describe(self, instance: Dataset, acquisition: Acquisition, index: int) -> None:
        """Add the b-value, gradient, bandwidth and polarity of a diffusion volume."""
        volume = acquisition.volumes[index]
        if volume.bvalue is None:
            return
        _put(instance, uih.BVALUE, volume.bvalue)
        _put(instance, uih.GRADIENT, (axes_of(acquisition.plane) @ (volume.direction or [0.0] * 3)).tolist())
        if acquisition.readout_s:
            instance.AcquisitionMatrix = _matrix(acquisition)
            _put(instance, uih.PHASE_BANDWIDTH, acquisition.phase_bandwidth_hz)
        if acquisition.phase_sign:
            _put(instance, uih.PHASE_REVERSED, int(acquisition.phase_sign < 0))

    def describe_tiles(self, instance: Dataset, acquisition: Acquisition) -> tuple[int, int]:
        """Add each slice's position, and return how many slices lie across and down the grid."""
        slices = acquisition.grid.shape[2]
        positions = [decimals(acquisition.position(0, 0, k)) for k in range(slices)]
        instance.ImageType.append("VFRAME")
        instance.ImagePositionPatient = positions[0]
        _put(instance, uih.GRID_SLICES, slices)
        _put(instance, uih.GRID_FRAMES, [dataset(ImagePositionPatient=position) for position in positions])
        across = math.ceil(math.sqrt(slices))
        return across, math.ceil(slices / across)


FORMS: dict[str, Form] = {
    "siemens-mosaic": SiemensForm(tiled=True),
    "siemens": SiemensForm(),
    "siemens-enhanced": SiemensForm(enhanced=True),
    "philips": PhilipsForm(),
    "philips-enhanced": PhilipsForm(enhanced=True),
    "ge": GEForm(),
    "canon": CanonForm(),
    "uih": UIHForm(),
    "uih-grid": UIHForm(tiled=True),
}
