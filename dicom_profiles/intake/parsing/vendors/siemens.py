"""Siemens: single slices and mosaics with CSA headers up to VE, and Enhanced MR on XA."""

import math
import re
from functools import cached_property

import numpy as np

from dicom_profiles.intake.parsing.attributes import Private
from dicom_profiles.intake.parsing.header import PHASE, Declared, Missing, MrProtocol, Plane, Vector
from dicom_profiles.intake.parsing.vendors.csa import csa_numbers, protocol_numbers
from dicom_profiles.intake.parsing.vendors.standard import NO_DIRECTION, Standard, axes_of, principal_axis

MOSAIC_SLICES = Private(b"SIEMENS MR HEADER", 0x0019100A, b"US")
BVALUE = Private(b"SIEMENS MR HEADER", 0x0019100C, b"IS")
DIRECTIONALITY = Private(b"SIEMENS MR HEADER", 0x0019100D, b"CS")
GRADIENT = Private(b"SIEMENS MR HEADER", 0x0019100E, b"FD", 3)
BMATRIX = Private(b"SIEMENS MR HEADER", 0x00191027, b"FD", 6)
PHASE_BANDWIDTH = Private(b"SIEMENS MR HEADER", 0x00191028, b"FD")
CSA_IMAGE = Private(b"SIEMENS CSA HEADER", 0x00291010, b"OB")
CSA_SERIES = Private(b"SIEMENS CSA HEADER", 0x00291020, b"OB")
XA_PROTOCOL = Private(b"SIEMENS MR SDS 01", 0x00211019, b"OB")
XA_PHASE_POSITIVE = Private(b"SIEMENS MR SDI 02", 0x0021111C, b"IS")
XA_PHASE_BANDWIDTH = Private(b"SIEMENS MR SDI 02", 0x00211153, b"FD")
XA_IMAGE_TYPE = Private(b"SIEMENS MR SDI 02", 0x00211175, b"CS")

PHASE_UNITS_PER_PI = 4096
_DIFFUSION_NAME = re.compile(r"(?:ep|re|ez)_b(\d+)(t?)")  # *ep_b1000#12, or *ep_b1000t for a trace
_SPIN_ECHO_NAME = re.compile(r"epse|ep_b\d")


class Siemens(Standard):
    """Reads a frame from a Siemens scanner."""

    vendor = "Siemens"
    records = (Missing.POLARITY, Missing.READOUT)

    def tiling(self) -> tuple[int, int]:
        """Return how many slices lie across and down the frame. A mosaic is square."""
        side = math.ceil(math.sqrt(self._mosaic_slices or 1))
        return side, side

    def positions(self, plane: Plane) -> list[Vector]:
        """Return the position of each slice, or an empty list if a mosaic's geometry is not recorded."""
        if not self._is_mosaic():
            return super().positions(plane)
        corner, step_mm = self.frame.numbers("ImagePositionPatient"), self.frame.number("SpacingBetweenSlices")
        # Only the CSA header says on which side of the first tile the others lie. A guess could mirror the head.
        recorded_normal = self._csa("SliceNormalVector")
        if len(corner) != 3 or len(recorded_normal) != 3 or not step_mm:
            return []
        along, down, normal = axes_of(plane)
        # The recorded corner is that of one slice as large as the whole mosaic, with the same centre.
        first = (
            corner
            + along * plane.spacing_mm[1] * (self.frame.count("Columns") - plane.columns) / 2
            + down * plane.spacing_mm[0] * (self.frame.count("Rows") - plane.rows) / 2
        )
        step = normal * math.copysign(step_mm, normal @ recorded_normal)
        return [tuple(row) for row in np.round(first + np.outer(range(self._mosaic_slices), step), 5).tolist()]

    def bvalue(self) -> float | None:
        """Return the b-value from the standard, private or CSA attribute, or else from the sequence's name."""
        named = _DIFFUSION_NAME.search(self.sequence_name())
        recorded = self.frame.numbers("DiffusionBValue") or self.frame.numbers(BVALUE) or self._csa("B_value")
        return recorded[0] if recorded else float(named[1]) if named else None

    def gradient(self, plane: Plane) -> Vector:
        """Return the gradient from the standard, private or CSA attribute, or else from the b-matrix."""
        named = _DIFFUSION_NAME.search(self.sequence_name())
        if self.frame.text(DIRECTIONALITY) == "ISOTROPIC" or (named and named[2]):
            return NO_DIRECTION
        return (
            super().gradient(plane)
            or self.frame.numbers(GRADIENT)
            or self._csa("DiffusionGradientDirection")
            or principal_axis(self.frame.numbers(BMATRIX) or self._csa("B_matrix"))
        )

    def frame_type(self) -> tuple[str, ...]:
        """Return the terms of the frame's type, with those that XA keeps in a private attribute."""
        return (*super().frame_type(), *self.frame.words(XA_IMAGE_TYPE)[2:])

    def radians_per_unit(self) -> float:
        """Return the radians in one unit of a rescaled phase image."""
        return math.pi / PHASE_UNITS_PER_PI

    def recorded_rescale(self) -> tuple[float | None, float | None]:
        """Return the recorded slope and intercept, or Siemens' fixed ones for a phase image that lacks them."""
        recorded = super().recorded_rescale()
        if None in recorded and self.component() == PHASE:
            return 2, -PHASE_UNITS_PER_PI  # the stored 0…4095 span the whole turn
        return recorded

    def protocol(self, plane: Plane) -> MrProtocol:
        """Return the protocol, with the polarity, readout time and echo gap from Siemens' private attributes."""
        positive = self.frame.numbers(XA_PHASE_POSITIVE) or self._csa("PhaseEncodingDirectionPositive")
        bandwidth_hz = (
            self.frame.number(XA_PHASE_BANDWIDTH)
            or self.frame.number(PHASE_BANDWIDTH)
            or sum(self._csa("BandwidthPerPixelPhaseEncode"))
        )
        lines = self.phase_lines(plane)
        first_us, second_us = self._settings.get("alTE[0]"), self._settings.get("alTE[1]")
        standard = super().protocol(plane)
        # XA calls its spin-echo EPI a gradient echo, and earlier releases call it neither.
        is_spin_echo = _SPIN_ECHO_NAME.search(self.sequence_name())
        return standard._replace(
            technique=(*standard.technique, "SE", "EP") if is_spin_echo else standard.technique,
            phase_sign=(1 if positive[0] else -1) if positive else None,
            readout_s=(lines - 1) / (bandwidth_hz * lines) if bandwidth_hz else None,
            echo_gap_ms=(second_us - first_us) / 1000 if first_us and second_us else None,
        )

    def declared(self) -> Declared:
        """Return the numbers of slices and volumes that the scanner's protocol planned."""
        is_3d = self.frame.text("MRAcquisitionType") == "3D"
        slices = int(self._settings.get("sKSpace.lImagesPerSlab" if is_3d else "sSliceArray.lSize", 0))
        standard = super().declared()
        return standard._replace(slices=slices, volumes=standard.volumes or self._planned_diffusion_volumes())

    def _planned_diffusion_volumes(self) -> int:
        """Return the planned number of volumes: every direction at every b-value above zero, and one b0."""
        settings = self._settings
        weightings = int(settings.get("sDiffusion.lDiffWeightings", 0))
        if not self.bvalue() or not 0 < weightings <= len(settings):
            return 0
        weighted = sum(settings.get(f"sDiffusion.alBValue[{index}]", 0) > 0 for index in range(weightings))
        return int(settings.get("sDiffusion.lDiffDirections", 0)) * weighted + (weighted < weightings)

    def _is_mosaic(self) -> bool:
        image_type = self.frame.words("ImageType")
        # The count outlives the mosaic in images that a workstation has unpacked, and those keep their Image Type.
        return "MOSAIC" in image_type if image_type else self.frame.count(MOSAIC_SLICES) > 1

    def _csa(self, name: str) -> Vector:
        return csa_numbers(self.frame.raw(CSA_IMAGE), name)

    @cached_property
    def _settings(self) -> dict[str, float]:
        return protocol_numbers(self.frame.raw(CSA_SERIES) or self.frame.raw(XA_PROTOCOL))

    @cached_property
    def _mosaic_slices(self) -> int:
        if not self._is_mosaic():
            return 0
        slices = self.frame.count(MOSAIC_SLICES) or int(sum(self._csa("NumberOfImagesInMosaic")))
        return slices if 0 < slices <= self.frame.count("Rows") else 0
