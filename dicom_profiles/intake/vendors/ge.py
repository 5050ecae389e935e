"""GE. Its gradients are in frequency, phase and slice axes, whose signs depend on the slice plane."""

import math

import numpy as np

from dicom_profiles.intake.attributes import Private
from dicom_profiles.intake.header import MAGNITUDE, OTHER, PHASE, Plane, Protocol, Vector
from dicom_profiles.intake.vendors.standard import Standard, axes_of

SEQUENCE_NAME = Private(b"GEMS_ACQU_01", 0x0019109C, b"LO")
GRADIENT = tuple(Private(b"GEMS_ACQU_01", 0x001910BB + axis, b"DS") for axis in range(3))
ECHO_SPACING_US = Private(b"GEMS_PARM_01", 0x0043102C, b"SS")
COMPONENT = Private(b"GEMS_PARM_01", 0x0043102F, b"SS")
BVALUE = Private(b"GEMS_PARM_01", 0x00431039, b"IS")
ACCELERATION = Private(b"GEMS_PARM_01", 0x00431083, b"DS")

PHASE_SIGNS = {"LINEAR": -1, "REVERSE_LINEAR": 1}
# Some releases add a multiple of this to the b-value.
_BVALUE_OFFSET = 10**9
# Lower shells are recorded as shorter gradients under the greatest b-value. Above this, the length is rounding.
_FULL_LENGTH = 0.97
# The signs along a row, down a column and through the slice: for phase encoding along the rows and down the columns,
# each for sagittal, coronal and axial slices. They are those of dicm2nii (Li et al. 2016) and dcm2niix.
_SIGNS = (((-1, 1, 1), (1, 1, 1), (1, -1, -1)), ((-1, -1, 1), (1, -1, -1), (1, 1, -1)))


def logical_axes(plane: Plane, phase_axis: int) -> np.ndarray:
    """The patient directions of the recorded frequency, phase and slice components, one a row."""
    axes = axes_of(plane)
    signed = axes * np.array(_SIGNS[phase_axis][int(np.abs(axes[2]).argmax())])[:, None]
    return signed[[1 - phase_axis, phase_axis, 2]]


class LogicalGradients(Standard):
    """For vendors whose classic images record gradients in the sequence's axes."""

    def logical_gradient(self) -> Vector:
        raise NotImplementedError

    def gradient(self, plane: Plane) -> Vector:
        logical, phase_axis = self.logical_gradient(), self.phase_axis()
        if len(logical) != 3 or phase_axis is None or self.frame.has("PerFrameFunctionalGroupsSequence"):
            return super().gradient(plane)
        return tuple((logical @ logical_axes(plane, phase_axis)).tolist())

    def protocol(self, plane: Plane) -> Protocol:
        unproven = {
            "slices that are not axial": np.abs(axes_of(plane)[2]).argmax() != 2,
            "phase encoding along the rows": self.phase_axis() == 0,
            "a patient who is not head first and supine": self.frame.text("PatientPosition") not in ("HFS", ""),
        }
        doubt = " and ".join(what for what, applies in unproven.items() if applies and self.logical_gradient())
        return super().protocol(plane)._replace(gradient_doubt=doubt)


class GE(LogicalGradients):
    vendor = "GE"

    def logical_gradient(self) -> Vector:
        # Other sequences keep their own settings in these attributes. A component of zero may be left out.
        components = [self.frame.number(axis) for axis in GRADIENT]
        if not self._nominal_bvalue() or components == [None] * 3:
            return ()
        return tuple(component or 0.0 for component in components)

    def bvalue(self) -> float | None:
        nominal, length = self._nominal_bvalue(), math.hypot(*self.logical_gradient())
        return round(nominal * length**2) if nominal and 0 < length < _FULL_LENGTH else nominal

    def _nominal_bvalue(self) -> float | None:
        private = self.frame.number(BVALUE)
        if private is None or not {"EP", ""} & set(self.frame.words("ScanningSequence") or [""]):
            return super().bvalue()
        return private % _BVALUE_OFFSET

    def component(self) -> str:
        code = self.frame.count(COMPONENT)
        return {0: MAGNITUDE, 1: PHASE}.get(code, OTHER) if code else super().component()

    def sequence_name(self) -> str:
        return self.frame.text(SEQUENCE_NAME) or super().sequence_name()

    def protocol(self, plane: Plane) -> Protocol:
        sign = PHASE_SIGNS.get(self.frame.text("RectilinearPhaseEncodeReordering"))
        return super().protocol(plane)._replace(phase_sign=sign, readout_s=self._readout_s())

    def _readout_s(self) -> float | None:
        spacing_us, lines = self.frame.number(ECHO_SPACING_US), self.acquired_phase_lines()
        if not spacing_us or not lines:
            return None
        multiple = 4 if "PFF" in self.frame.words("ScanOptions") else 2
        echoes = math.ceil(round(lines * (self.frame.number(ACCELERATION) or 1) / multiple, 3)) * multiple
        return (echoes - 1) * spacing_us * 1e-6
