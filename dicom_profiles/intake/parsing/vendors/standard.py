"""One stored MR frame, read by the DICOM standard alone. Each vendor's reader overrides what it does otherwise."""

import math

import numpy as np

from dicom_profiles.intake.parsing.attributes import Attributes
from dicom_profiles.intake.parsing.header import (
    HZ,
    MAGNITUDE,
    OTHER,
    PHASE,
    Declared,
    Missing,
    MrProtocol,
    Plane,
    Vector,
    Weighting,
)

NO_DIRECTION = (0.0, 0.0, 0.0)
TOWARDS = ("RL", "AP", "FH")  # the falling and the rising end of each patient axis
# Shorter than this, a recorded gradient is a placeholder. Philips and Siemens also mark one with values above 1.
_GRADIENT_LENGTHS = (0.03, 1.1)
_PHASE_AXES = {"ROW": 0, "COL": 1, "COLUMN": 1}
_MATRIX_PHASE_AXES: dict[tuple[bool, ...], int] = {(False, True, True, False): 0, (True, False, False, True): 1}
_NO_AGENT = {"", "NO", "NONE", "N", "0", "N/A", "NA", "-", "NATIVE"}
_ENHANCED_TECHNIQUES = {
    ("EchoPulseSequence", "SPIN"): "SE",
    ("EchoPulseSequence", "BOTH"): "SE",
    ("EchoPulseSequence", "GRADIENT"): "GR",
    ("EchoPlanarPulseSequence", "YES"): "EP",
    ("InversionRecovery", "YES"): "IR",
}


class Standard:
    """Reads one frame by the DICOM standard. It is the base of every vendor's reader."""

    vendor = ""
    records: tuple[Missing, ...] = ()  # which of polarity and readout time its echo-planar images always have

    def __init__(self, frame: Attributes) -> None:
        self.frame = frame

    def plane(self) -> Plane | None:
        """Return the slice's shape, orientation and spacing, or None if they are not recorded."""
        orientation, spacing = self.frame.numbers("ImageOrientationPatient"), self.frame.numbers("PixelSpacing")
        across, down = self.tiling()
        rows, columns = self.frame.count("Rows") // down, self.frame.count("Columns") // across
        if len(orientation) != 6 or len(spacing) != 2 or min(*spacing, rows, columns) <= 0:
            return None
        return Plane(rows, columns, orientation, spacing)

    def tiling(self) -> tuple[int, int]:
        """Return how many slices lie across and down the stored frame."""
        return 1, 1

    def positions(self, plane: Plane) -> list[Vector]:
        """Return the LPS position of the first voxel of each slice in the stored frame."""
        return [self.frame.numbers("ImagePositionPatient")]

    def weighting(self, plane: Plane) -> Weighting:
        """Return the frame's component, echo time, b-value and unit gradient."""
        isotropic = self.frame.text("DiffusionDirectionality") == "ISOTROPIC"
        gradient = NO_DIRECTION if isotropic else _unit(self.gradient(plane))
        return Weighting(self.component(), self.echo_ms(), self.bvalue(), gradient)

    def echo_ms(self) -> float | None:
        """Return the echo time, or None."""
        return self.frame.number("EchoTime") or self.frame.number("EffectiveEchoTime")

    def component(self) -> str:
        """Return what the pixels hold: `MAGNITUDE`, `PHASE`, `HZ` or `OTHER`."""
        terms = {*self.frame_type()[2:], self.frame.text("ComplexImageComponent")}
        if self.unit() == "HZ" or terms & {"FIELD_MAP", "B0 MAP"}:
            return HZ
        if terms & {"P", "PHASE", "PHASE MAP"}:
            return PHASE
        return OTHER if terms & {"R", "I", "REAL", "IMAGINARY", "ADC", "EADC", "FA"} else MAGNITUDE

    def unit(self) -> str:
        """Return the unit of the rescaled values in capitals. Enhanced images give it as a code, beside "US"."""
        codes = (item.text("CodeValue") for item in self.frame.items("MeasurementUnitsCodeSequence"))
        named = self.frame.text("RescaleType")
        return (next(codes, named) if named in ("", "US") else named).upper()

    def frame_type(self) -> tuple[str, ...]:
        """Return the terms of Frame Type, or else of Image Type."""
        return self.frame.words("FrameType") or self.frame.words("ImageType")

    def bvalue(self) -> float | None:
        """Return the b-value, or None."""
        return self.frame.number("DiffusionBValue")

    def gradient(self, plane: Plane) -> Vector:
        """Return the gradient in LPS, of any length, or an empty tuple if none is recorded."""
        return self.frame.numbers("DiffusionGradientOrientation") or principal_axis(
            [self.frame.number(f"DiffusionBValue{axes}") for axes in ("XX", "XY", "XZ", "YY", "YZ", "ZZ")]
        )

    def gradient_number(self) -> int:
        """Return the frame's row in the scanner's gradient table, or 0 if the vendor records none."""
        return 0

    def order(self) -> tuple[float, ...]:
        """Return a key that sorts the frames at one position in order of acquisition."""
        names = ("TemporalPositionIndex", "TemporalPositionIdentifier", "AcquisitionNumber", "InstanceNumber")
        return tuple(self.frame.count(name) for name in names)

    def rescale(self) -> tuple[float, float]:
        """Return the slope and intercept from stored to real values, which default to 1 and 0."""
        slope, intercept = self.recorded_rescale()
        return slope or 1.0, intercept or 0.0

    def recorded_rescale(self) -> tuple[float | None, float | None]:
        """Return Rescale Slope and Rescale Intercept, each None if it is absent."""
        return self.frame.number("RescaleSlope"), self.frame.number("RescaleIntercept")

    def comparable_rescale(self) -> tuple[float, float]:
        """Return the slope and intercept that make diffusion signal comparable from one series to another."""
        return self.rescale()

    def missing(self, protocol: MrProtocol) -> list[Missing]:
        """Return what this vendor's images normally record and this one lacks, whether or not its kind needs it."""
        slope, intercept = self.recorded_rescale()
        lacks = {
            Missing.PHASE_AXIS: protocol.phase_axis is None,
            Missing.POLARITY: Missing.POLARITY in self.records and protocol.phase_sign is None,
            Missing.READOUT: Missing.READOUT in self.records and protocol.readout_s is None,
            Missing.ECHO: self.echo_ms() is None,
            Missing.RESCALE: (slope is None) != (intercept is None),
            Missing.ORDER: self.frame.number("InstanceNumber") is None,
        }
        return [what for what, is_lacking in lacks.items() if is_lacking]

    def radians_per_unit(self) -> float:
        """Return the radians in one unit of a rescaled phase image. Philips and GE store milliradians."""
        return {"RAD": 1.0, "DEG": math.pi / 180}.get(self.unit()[:3], 1e-3)

    def protocol(self, plane: Plane) -> MrProtocol:
        """Return the acquisition settings that the standard attributes record."""
        frame = self.frame
        enhanced = [term for (name, value), term in _ENHANCED_TECHNIQUES.items() if frame.text(name) == value]
        agent = frame.text("ContrastBolusAgent").upper() not in _NO_AGENT or frame.items("ContrastBolusAgentSequence")
        return MrProtocol(
            vendor=self.vendor,
            software=frame.text("SoftwareVersions"),
            image_type=self.frame_type(),
            technique=(*frame.words("ScanningSequence"), *frame.words("SequenceVariant"), *enhanced),
            sequence_name=self.sequence_name(),
            dimensions=frame.text("MRAcquisitionType"),
            repetition_ms=frame.number("RepetitionTime"),
            inversion_ms=frame.number("InversionTime") or frame.number("InversionTimes"),
            flip_degrees=frame.number("FlipAngle"),
            slice_spacing_mm=frame.number("SpacingBetweenSlices"),
            contrast_agent=bool(agent) and frame.text("ContrastBolusAgentAdministered") != "NO",
            phase_axis=self.phase_axis(),
            declared=self.declared(),
        )

    def sequence_name(self) -> str:
        """Return the pulse sequence's name, which may be empty."""
        return self.frame.text("SequenceName") or self.frame.text("PulseSequenceName")

    def phase_axis(self) -> int | None:
        """Return the phase-encoding axis: 0 along a row, 1 down a column, or None if it is not recorded."""
        if (axis := _PHASE_AXES.get(self.frame.text("InPlanePhaseEncodingDirection"))) is not None:
            return axis
        # The matrix has its phase lines in the third or the fourth place, according to the axis.
        used = tuple(map(bool, self.frame.numbers("AcquisitionMatrix")))
        return _MATRIX_PHASE_AXES.get(used)

    def declared(self) -> Declared:
        """Return the numbers of volumes and images that the header declares."""
        return Declared(
            volumes=self.frame.count("NumberOfTemporalPositions"), images=self.frame.count("ImagesInAcquisition")
        )

    def acquired_phase_lines(self) -> int:
        """Return the number of phase-encoding lines in the acquisition matrix, or 0."""
        return int(max(self.frame.numbers("AcquisitionMatrix")[2:], default=0))

    def phase_lines(self, plane: Plane) -> int:
        """Return the number of stored voxels along the phase-encoding axis."""
        return plane.columns if self.phase_axis() == 0 else plane.rows

    def for_stored_matrix(self, acquired_readout_s: float, plane: Plane) -> float | None:
        """Scale a readout time so that, times hertz, it gives the shift in stored voxels, which may be interpolated."""
        acquired = self.acquired_phase_lines()
        return acquired_readout_s * (self.phase_lines(plane) - 1) / (acquired - 1) if acquired > 1 else None


def axes_of(plane: Plane) -> np.ndarray:
    """Return the LPS directions along a row, down a column and through the slice, as the rows of a matrix."""
    along, down = plane.orientation[:3], plane.orientation[3:]
    normal = [along[i - 2] * down[i - 1] - along[i - 1] * down[i - 2] for i in range(3)]
    return np.array([along, down, normal])


def principal_axis(bmatrix: list[float | None] | Vector) -> Vector:
    """Return the gradient direction of a b-matrix that is given as xx, xy, xz, yy, yz, zz.

    Its sign is lost, which does not matter for diffusion. It is empty if the matrix is incomplete, and zero if no axis
    dominates.
    """
    if len(bmatrix) != 6 or None in bmatrix:
        return ()
    values, vectors = np.linalg.eigh(np.array(bmatrix, float)[[[0, 1, 2], [1, 3, 4], [2, 4, 5]]])
    has_one_axis = values[2] > 2 * abs(values[1])
    return tuple(vectors[:, 2].tolist()) if has_one_axis else NO_DIRECTION


def _unit(vector: Vector) -> Vector | None:
    if len(vector) != 3:
        return None
    length = math.hypot(*vector)
    if not _GRADIENT_LENGTHS[0] < length < _GRADIENT_LENGTHS[1]:
        return NO_DIRECTION
    return tuple(round(value / length, 7) + 0.0 for value in vector)
