"""A result made ready for drawing: the T1 with its window, the segments, and where the brain is."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from dicom_profiles.outputs.rendering.canvas import Canvas
from dicom_profiles.outputs.rendering.view import AXIAL, View, ViewPlane, cropped
from dicom_profiles.outputs.segments import Colour, missing_sides, segments_of
from pipeline.findings import Status
from pipeline.image import Image, transform
from pipeline.result import Result

Size = tuple[int, int]

TRACT_TINT = 0.45
# White matter is shown at this fraction of full brightness, which leaves room for the colours.
WHITE_MATTER_BRIGHTNESS = 0.56
# Beyond the white matter: cortex, and enough skull to find one's way.
SURROUND_MM = 18.0
AXIAL_SIZE = (512, 512)
AXIAL_STEP_MM = 1.0
AXIAL_BEYOND_MM = 4.0
FEW_AXIAL_SLICES = 12  # about 5 mm apart through an optic radiation, as in a routine axial series
POINTS_FOR_A_WINDOW = 20_000


class Scene:
    """A result with the display window, segments and brain extent that its pictures share."""

    def __init__(self, result: Result) -> None:
        self.result = result
        self.segments = segments_of(result)
        self._masks = {segment: cropped(segment.mask) for segment in self.segments}
        white_matter = result.evidence.white_matter
        points = white_matter.with_data(white_matter.data > 0.5).occupied_points()
        self._white_matter = points[:: len(points) // POINTS_FOR_A_WINDOW + 1]
        self.brain = self.in_head(points)
        self._low, self._high = self.brain.min(axis=0), self.brain.max(axis=0)
        self.centre = (self._low + self._high) / 2

    def in_head(self, points: np.ndarray) -> np.ndarray:
        """Return points of the T1's space in the aligned head."""
        return transform(self.result.to_head, points)

    def points_of(self, mask: Image) -> np.ndarray:
        """Return the positions of a mask's voxels in the aligned head."""
        return self.in_head(cropped(mask).occupied_points())

    def level_in_white_matter(self, image: Image) -> float:
        """Return the median of an image in the white matter, kept above zero."""
        return max(float(np.median(image.sample(self._white_matter))), 1e-6)

    @cached_property
    def t1_white(self) -> float:
        """Return the T1 value that is shown as white."""
        return self.level_in_white_matter(self.result.t1) / WHITE_MATTER_BRIGHTNESS

    @property
    def warnings(self) -> list[str]:
        """Return the warnings that go on every picture.

        Each picture may be seen alone, and an absent tract must not pass for safe tissue.
        """
        review = ["REVIEW"] if self.result.status is Status.REVIEW else []
        return review + [f"No {side} radiation" for side in missing_sides(self.result)]

    def whole_brain(self, plane: ViewPlane, through: np.ndarray, size: Size, surround_mm: float = SURROUND_MM) -> View:
        """Return a view that holds the whole brain, in the plane through the point `through`."""
        across_mm, down_mm, _ = abs(plane.axes) @ (self._high - self._low) + 2 * surround_mm
        normal = plane.axes[2]
        centre = self.centre + normal * ((through - self.centre) @ normal)
        return View(self.result.to_head, plane, centre, size, max(down_mm, across_mm * size[1] / size[0]))

    def t1_canvas(self, view: View) -> Canvas:
        """Return a canvas that shows the T1."""
        return Canvas(view, view.grey(self.result.t1, self.t1_white))

    def overlaid(self, view: View) -> tuple[Canvas, list[tuple[str, Colour]]]:
        """Return the T1 with the segments drawn on it, and the legend for those that the slice meets."""
        canvas = self.t1_canvas(view)
        legend = [
            (segment.label, segment.colour)
            for segment in self.segments
            if canvas.overlay(self._masks[segment], segment.colour, 0.0 if segment.is_margin else TRACT_TINT)
        ]
        canvas.mark_edges()
        canvas.warn(self.warnings)
        return canvas, legend

    def slice(
        self, plane: ViewPlane, through: np.ndarray, size: Size, remark: str = "", height_mm: float = 0
    ) -> Canvas:
        """Return a titled slice with its segments: of the whole brain, or a close-up if `height_mm` is given."""
        close_up = View(self.result.to_head, plane, through, size, height_mm)
        canvas, legend = self.overlaid(close_up if height_mm else self.whole_brain(plane, through, size))
        canvas.title(plane.name, remark)
        canvas.legend(legend)
        return canvas

    def axial_series(self, all_slices: bool) -> Iterator[Canvas]:
        """Yield evenly spaced axial slices through the segments: a few, or all from below them to above them."""
        heights = np.concatenate([self.points_of(mask)[:, 2] for mask in self._masks.values()])
        if all_slices:
            levels = np.arange(heights.min() - AXIAL_BEYOND_MM, heights.max() + AXIAL_BEYOND_MM, AXIAL_STEP_MM)
        else:
            step_mm = max(round(float(np.ptp(heights)) / FEW_AXIAL_SLICES, 1), AXIAL_STEP_MM)
            offsets = np.arange(FEW_AXIAL_SLICES) - (FEW_AXIAL_SLICES - 1) / 2
            levels = (heights.min() + heights.max()) / 2 + step_mm * offsets
        for number, level in enumerate(levels, 1):
            yield self.slice(AXIAL, np.array([0, 0, level]), AXIAL_SIZE, f"{number} of {len(levels)}")


def middle_of(points: np.ndarray) -> np.ndarray:
    """Return the point nearest to the centroid. The centroid itself may lie outside a curved tract."""
    return points[np.argmin(np.linalg.norm(points - points.mean(axis=0), axis=1))]
