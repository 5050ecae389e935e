"""United Imaging: single slices, or a volume as a grid of slices in one frame. Its gradients are in image axes."""

import math
import re

from dicom_profiles.intake.attributes import Private
from dicom_profiles.intake.header import Plane, Protocol, Vector
from dicom_profiles.intake.vendors.standard import TOWARDS, Standard, axes_of

PHASE_BANDWIDTH = Private(b"Image Private Header", 0x00191028, b"FD")
PHASE_DIRECTION = Private(b"Image Private Header", 0x00651005, b"SH")
BVALUE = Private(b"Image Private Header", 0x00651009, b"FD")
GRADIENT = Private(b"Image Private Header", 0x00651037, b"FD")
GRID_SLICES = Private(b"Image Private Header", 0x00651050, b"DS")
GRID_FRAMES = Private(b"Image Private Header", 0x00651051, b"SQ")


class UIH(Standard):
    vendor = "UIH"

    def tiling(self) -> tuple[int, int]:
        slices = self._grid_slices() or 1
        across = math.ceil(math.sqrt(slices))
        return across, math.ceil(slices / across)

    def positions(self, plane: Plane) -> list[Vector]:
        if not self._grid_slices() and "VFRAME" not in self.frame.words("ImageType"):
            return super().positions(plane)
        positions = [item.numbers("ImagePositionPatient") for item in self.frame.items(GRID_FRAMES)]
        return positions if len(positions) == self._grid_slices() else []

    def bvalue(self) -> float | None:
        private = self.frame.number(BVALUE)
        return super().bvalue() if private is None else private

    def gradient(self, plane: Plane) -> Vector:
        in_image_axes = self.frame.numbers(GRADIENT)
        return tuple((in_image_axes @ axes_of(plane)).tolist()) if len(in_image_axes) == 3 else super().gradient(plane)

    def protocol(self, plane: Plane) -> Protocol:
        bandwidth_hz, lines = self.frame.number(PHASE_BANDWIDTH), self.phase_lines(plane)
        readout_s = (lines - 1) / (bandwidth_hz * (self.acquired_phase_lines() or lines)) if bandwidth_hz else None
        return super().protocol(plane)._replace(phase_sign=self._phase_sign(plane), readout_s=readout_s)

    def _phase_sign(self, plane: Plane) -> int | None:
        shown, axis = re.fullmatch(r"[RLAPFH]->([RLAPFH])", self.frame.text(PHASE_DIRECTION)), self.phase_axis()
        if not shown or axis is None:
            return None
        for ends, cosine in zip(TOWARDS, plane.orientation[3 * axis : 3 * axis + 3], strict=True):
            if shown[1] in ends and abs(cosine) > 0.5:
                return 1 if (shown[1] == ends[1]) == (cosine > 0) else -1
        return None

    def _grid_slices(self) -> int:
        is_grid = "VFRAME" in self.frame.words("ImageType") or self.frame.has(GRID_FRAMES)
        return max(self.frame.count(GRID_SLICES), 0) if is_grid else 0
