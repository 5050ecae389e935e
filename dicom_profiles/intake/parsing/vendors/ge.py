"""GE. Its gradients are in frequency, phase and slice axes, whose signs depend on the slice plane."""

import math
import re
import struct

import numpy as np

from dicom_profiles.intake.parsing.attributes import Private
from dicom_profiles.intake.parsing.header import HZ, MAGNITUDE, OTHER, PHASE, Missing, MrProtocol, Plane, Vector
from dicom_profiles.intake.parsing.vendors.standard import Standard, axes_of

SEQUENCE_NAME = Private(b"GEMS_ACQU_01", 0x0019109C, b"LO")
INTERNAL_SEQUENCE_NAME = Private(b"GEMS_ACQU_01", 0x0019109E, b"LO")
PEPOLAR_MODE = Private(b"GEMS_ACQU_01", 0x001910B3, b"DS")
GRADIENT = tuple(Private(b"GEMS_ACQU_01", 0x001910BB + axis, b"DS") for axis in range(3))
FIELD_MAP_SCALE = Private(b"GEMS_ACQU_01", 0x001910E2, b"DS")
SLICES = Private(b"GEMS_RELA_01", 0x0021104F, b"SS")
IMAGES = Private(b"GEMS_SERS_01", 0x00251007, b"SL")
RAW_HEADER = Private(b"GEMS_PARM_01", 0x0043102A, b"OB")
ECHO_SPACING_US = Private(b"GEMS_PARM_01", 0x0043102C, b"SS")
COMPONENT = Private(b"GEMS_PARM_01", 0x0043102F, b"SS")
BVALUE = Private(b"GEMS_PARM_01", 0x00431039, b"IS", 0)
ACCELERATION = Private(b"GEMS_PARM_01", 0x00431083, b"DS", 0)

PHASE_SIGNS = {"LINEAR": -1, "REVERSE_LINEAR": 1}
# For each mode of epi_pepolar, whether odd and whether even volumes are reversed.
_PEPOLAR_REVERSED = {1: (True, True), 2: (True, False), 3: (False, True)}
_FIELD_MAP_NAME = re.compile(r"b0.?map|b0rf", re.I)
# Some releases add a multiple of this to the b-value.
_BVALUE_OFFSET = 10**9
# Lower shells are recorded as shorter gradients under the maximum b-value. A gradient longer than this differs from
# unit length only by rounding.
_FULL_LENGTH = 0.97
# The signs along a row, down a column and through the slice: for phase encoding along the rows and down the columns,
# each for sagittal, coronal and axial slices. They are those of dicm2nii (Li et al. 2016) and dcm2niix.
_SIGNS = (((-1, 1, 1), (1, 1, 1), (1, -1, -1)), ((-1, -1, 1), (1, -1, -1), (1, 1, -1)))


def logical_axes(plane: Plane, phase_axis: int) -> np.ndarray:
    """Return the LPS directions of the recorded frequency, phase and slice components, as the rows of a matrix."""
    axes = axes_of(plane)
    signed = axes * np.array(_SIGNS[phase_axis][int(np.abs(axes[2]).argmax())])[:, None]
    return signed[[1 - phase_axis, phase_axis, 2]]


class LogicalGradients(Standard):
    """The base for vendors whose classic images record gradients in the sequence's axes."""

    def logical_gradient(self) -> Vector:
        """Return the gradient in frequency, phase and slice axes, or an empty tuple if none is recorded so."""
        raise NotImplementedError

    def gradient(self, plane: Plane) -> Vector:
        """Return the gradient in LPS, converted from the sequence's axes where it is recorded in them."""
        logical, phase_axis = self.logical_gradient(), self.phase_axis()
        if len(logical) != 3 or phase_axis is None or self.frame.has("PerFrameFunctionalGroupsSequence"):
            return super().gradient(plane)
        return tuple((logical @ logical_axes(plane, phase_axis)).tolist())

    def protocol(self, plane: Plane) -> MrProtocol:
        """Return the protocol, with a warning if the gradient convention is unproven for this geometry."""
        unproven = {
            "slices that are not axial": np.abs(axes_of(plane)[2]).argmax() != 2,
            "phase encoding along the rows": self.phase_axis() == 0,
            "a patient who is not head first and supine": self.frame.text("PatientPosition") not in ("HFS", ""),
        }
        warning = " and ".join(what for what, applies in unproven.items() if applies and self.logical_gradient())
        return super().protocol(plane)._replace(gradient_warning=warning)


class GE(LogicalGradients):
    """Reads a frame from a GE scanner."""

    vendor = "GE"
    records = (Missing.POLARITY, Missing.READOUT)

    def logical_gradient(self) -> Vector:
        """Return the gradient from GE's private attributes, or an empty tuple for an image without one."""
        # Other sequences keep their own settings in these attributes. A component of zero may be left out.
        components = [self.frame.number(axis) for axis in GRADIENT]
        if not self._nominal_bvalue() or components == [None] * 3:
            return ()
        return tuple(component or 0.0 for component in components)

    def bvalue(self) -> float | None:
        """Return the b-value, scaled by the squared length of a shortened gradient."""
        nominal, length = self._nominal_bvalue(), math.hypot(*self.logical_gradient())
        return round(nominal * length**2) if nominal and 0 < length < _FULL_LENGTH else nominal

    def _nominal_bvalue(self) -> float | None:
        private = self.frame.number(BVALUE)
        if private is None or not self._may_be_echo_planar():
            return super().bvalue()
        return private % _BVALUE_OFFSET

    def component(self) -> str:
        """Return the image's component, from its place in a field map or from GE's private code."""
        if self._is_field_map():
            return HZ if self._is_in_first_volume() else MAGNITUDE
        code = self.frame.count(COMPONENT)
        return {0: MAGNITUDE, 1: PHASE}.get(code, OTHER) if code else super().component()

    def sequence_name(self) -> str:
        """Return the sequence's name, preferring GE's private attribute."""
        return self.frame.text(SEQUENCE_NAME) or super().sequence_name() or self.frame.text(INTERNAL_SEQUENCE_NAME)

    def protocol(self, plane: Plane) -> MrProtocol:
        """Return the protocol, with the polarity and readout time of EPI or the echo gap of a field map."""
        standard = super().protocol(plane)
        if self._is_field_map():
            return standard._replace(echo_gap_ms=self._echo_gap_ms())
        if not self._may_be_echo_planar():
            return standard
        recorded = self.frame.text("RectilinearPhaseEncodeReordering")
        sign = PHASE_SIGNS.get(recorded) or _raw_header_phase_sign(self.frame.raw(RAW_HEADER))
        is_reversed = self._is_reversed_by_pepolar()
        return standard._replace(
            phase_sign=-sign if sign and is_reversed else sign,
            stored_flipped=is_reversed,
            readout_s=self._readout_s(plane),
        )

    def _may_be_echo_planar(self) -> bool:
        return "EP" in (self.frame.words("ScanningSequence") or ["EP"])

    def _readout_s(self, plane: Plane) -> float | None:
        spacing_us, line_fraction = self.frame.number(ECHO_SPACING_US), self.frame.number(ACCELERATION)
        if not spacing_us or not line_fraction:
            return None
        # The echoes are a multiple of four with partial Fourier, and of two without.
        options, lines = self.frame.words("ScanOptions"), self.acquired_phase_lines() * line_fraction
        multiples = [4 if "PFF" in options else 2] if options else [2, 4]
        echoes = {math.ceil(round(lines / multiple, 3)) * multiple for multiple in multiples}
        return self.for_stored_matrix((echoes.pop() - 1) * spacing_us * 1e-6, plane) if len(echoes) == 1 else None

    def _is_reversed_by_pepolar(self) -> bool:
        """The research sequence epi_pepolar reverses some volumes, and stores those flipped under the same header."""
        if "epi_pepolar" not in self.frame.text(SEQUENCE_NAME).lower():
            return False
        odd, even = _PEPOLAR_REVERSED.get(self.frame.count(PEPOLAR_MODE), (False, False))
        volume = self.frame.count("TemporalPositionIdentifier") or self._volume_number(self.frame.count(SLICES))
        return (odd if volume % 2 else even) if volume else odd and even

    def _volume_number(self, slices: float) -> int:
        """Return the volume's number from 1, or 0 if the headers do not tell."""
        return math.ceil(self.frame.count("InstanceNumber") / slices) if slices > 0 else 0

    def _is_field_map(self) -> bool:
        names = self.frame.text(SEQUENCE_NAME) + " " + self.frame.text(INTERNAL_SEQUENCE_NAME)
        if names.strip():
            return bool(_FIELD_MAP_NAME.search(names))
        # Without the sequence's name, only the description sets it apart from other research sequences.
        is_research_mode = self.frame.words("ScanningSequence") == ("RM",)
        return is_research_mode and bool(_FIELD_MAP_NAME.search(self.frame.text("SeriesDescription")))

    def _is_in_first_volume(self) -> bool:
        """A field map has its hertz first and its magnitude second, and nothing else tells them apart for certain."""
        images = self.frame.count("ImagesInAcquisition") or self.frame.count(IMAGES)
        volume = self._volume_number(images / 2 or self.frame.count(SLICES))
        return volume == 1 if volume else self.frame.count("SmallestImagePixelValue") not in range(2**15)

    def _echo_gap_ms(self) -> float | None:
        scale = self.frame.number(FIELD_MAP_SCALE) or 0
        return -1000 / (2 * math.pi * scale) if scale < 0 else self.frame.count(ECHO_SPACING_US) / 1000 or None


def _raw_header_phase_sign(block: bytes) -> int | None:
    """Return the polarity from the raw data's header, the only place before release 27. The layout is dcm2niix's."""
    try:
        (start,) = struct.unpack_from("<H", block, 24)
        (version,) = struct.unpack_from("<f", block, start)
        start, view_order_at = (start + 0x4C, 0x308) if version >= 25.002 else (start, 0x394)
        flags, kind, view_order = (struct.unpack_from("<H", block, start + at)[0] for at in (0x30, 0x3A, view_order_at))
    except struct.error:
        return None
    is_echo_planar, is_flipped, is_bottom_up = kind & 0x800, bool(flags & 0x4), view_order == 2
    if not 5 <= version <= 40 or not is_echo_planar:
        return None
    return -1 if is_flipped != is_bottom_up else 1
