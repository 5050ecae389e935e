"""United Imaging: single slices, or a volume as a grid of slices in one frame. Its gradients are in image axes."""

import math

from dicom_profiles.intake.parsing.attributes import Private
from dicom_profiles.intake.parsing.header import Missing, MrProtocol, Plane, Vector
from dicom_profiles.intake.parsing.vendors.standard import Standard, axes_of

PHASE_BANDWIDTH = Private(b"Image Private Header", 0x00191028, b"FD")
BVALUE = Private(b"Image Private Header", 0x00651009, b"FD")
GRADIENT = Private(b"Image Private Header", 0x00651037, b"FD", 3)
GRID_SLICES = Private(b"Image Private Header", 0x00651050, b"DS")
GRID_FRAMES = Private(b"Image Private Header", 0x00651051, b"SQ")
# Earlier releases record no polarity: the direction that they display in (0065,1005) is A->P for both.
PHASE_REVERSED = Private(b"Image Private Header", 0x00651058, b"IS")


class UIH(Standard):
    """Reads a frame from a United Imaging scanner."""

    vendor = "UIH"
    records = (Missing.POLARITY, Missing.READOUT)

    def tiling(self) -> tuple[int, int]:
        """Return how many slices lie across and down the frame."""
        slices = self._grid_slices() or 1
        across = math.ceil(math.sqrt(slices))
        return across, math.ceil(slices / across)

    def positions(self, plane: Plane) -> list[Vector]:
        """Return the position of each slice, or an empty list if a grid does not record them all."""
        if not self._grid_slices() and "VFRAME" not in self.frame.words("ImageType"):
            return super().positions(plane)
        positions = [item.numbers("ImagePositionPatient") for item in self.frame.items(GRID_FRAMES)]
        return positions if len(positions) == self._grid_slices() else []

    def bvalue(self) -> float | None:
        """Return the private b-value, or else the standard one."""
        private = self.frame.number(BVALUE)
        return super().bvalue() if private is None else private

    def gradient(self, plane: Plane) -> Vector:
        """Return the gradient in LPS, converted from the image axes of the private attribute if that is present."""
        in_image_axes = self.frame.numbers(GRADIENT)
        return tuple((in_image_axes @ axes_of(plane)).tolist()) if len(in_image_axes) == 3 else super().gradient(plane)

    def protocol(self, plane: Plane) -> MrProtocol:
        """Return the protocol, with the polarity and readout time where they are recorded."""
        sign = {0.0: 1, 1.0: -1, None: None}.get(self.frame.number(PHASE_REVERSED))
        acquired_s = self._acquired_readout_s()
        readout_s = self.for_stored_matrix(acquired_s, plane) if acquired_s else None
        return super().protocol(plane)._replace(phase_sign=sign, readout_s=readout_s)

    def _acquired_readout_s(self) -> float | None:
        lines = self.acquired_phase_lines()
        if (bandwidth_hz := self.frame.number(PHASE_BANDWIDTH)) and lines:
            return (lines - 1) / (bandwidth_hz * lines)
        # Earlier releases give the echo train's duration in milliseconds, in an attribute that is meant for the scan's
        # in seconds. A train takes longer than its echoes alone, and less than twice as long.
        first_slice = next(iter(self.frame.items(GRID_FRAMES)), self.frame)
        train_s = (first_slice.number("AcquisitionDuration") or 0) / 1000
        echoes_s = self.frame.count("EchoTrainLength") / (self.frame.number("PixelBandwidth") or math.inf)
        return train_s if echoes_s < train_s < 2 * echoes_s else None

    def _grid_slices(self) -> int:
        is_grid = "VFRAME" in self.frame.words("ImageType") or self.frame.has(GRID_FRAMES)
        return max(self.frame.count(GRID_SLICES), 0) if is_grid else 0
