"""Draws masks, marks and text on a view."""

from collections.abc import Sequence

import numpy as np
from PIL import ImageChops, ImageDraw, ImageFilter
from PIL.Image import Image as Bitmap
from PIL.Image import Resampling

from dicom_profiles.outputs.rendering.fonts import drawable, font
from dicom_profiles.outputs.rendering.view import View
from dicom_profiles.outputs.segments import Colour
from pipeline.image import Image

WHITE, BLACK = (255, 255, 255), (0, 0, 0)
# Under a half, so that a structure one voxel thick does not vanish between two slices.
MASK_LEVEL = 0.4
PLATE = (0, 0, 0, 205)  # behind lettering, which would be lost on bright tissue
WARNING = (255, 110, 90)


class Canvas:
    """A picture of one view, on which to draw in the coordinates of the aligned head."""

    def __init__(self, view: View, background: Bitmap, is_slice: bool = True) -> None:
        self.view = view
        self.is_slice = is_slice  # or else a projection, on which nothing can be measured
        self.bitmap = background.convert("RGB")
        self.draw = ImageDraw.Draw(self.bitmap, "RGBA")
        self.em = max(round(view.size[1] / 28), 16)  # the height of ordinary lettering, in pixels

    def overlay(self, image: Image, colour: Colour, fill: float = 0.0, level: float = MASK_LEVEL) -> bool:
        """Outline where `image` exceeds `level`, tint the inside by `fill`, and return whether anything was drawn."""
        if not self.view.meets(image):
            return False
        inside = self.view.grey(image, 1.0, Resampling.BILINEAR).point([255 * (v > 255 * level) for v in range(256)])
        if not (box := inside.getbbox()):
            return False
        box = (box[0] - 1, box[1] - 1, box[2] + 1, box[3] + 1)
        inside = core = inside.crop(box)
        for _ in range(max(self.view.size[0] // 450, 1)):
            core = core.filter(ImageFilter.BoxBlur(1)).point([0] * 255 + [255])
        opacity = ImageChops.subtract(inside, core.point([round(v * (1 - fill)) for v in range(256)]))
        self.bitmap.paste(colour, box, opacity)
        return True

    def at(self, head_point: np.ndarray) -> tuple[float, float]:
        """Return the pixel at which a point of the aligned head appears."""
        x, y, _ = self.view.project(head_point)
        return float(x), float(y)

    def line(self, start: np.ndarray, end: np.ndarray, colour: Colour = WHITE, width: int = 2) -> None:
        """Draw a line between two points of the aligned head."""
        self.draw.line((self.at(start), self.at(end)), colour, width)

    def dashed(self, start: np.ndarray, end: np.ndarray, colour: Colour = WHITE) -> None:
        """Draw a dashed line between two points of the aligned head."""
        stops = np.linspace(start, end, 2 * round(float(np.linalg.norm(end - start)) / 2) + 2)
        for dash_start, dash_end in zip(stops[::2], stops[1::2], strict=True):
            self.line(dash_start, dash_end, colour)

    def mark(self, head_point: np.ndarray, colour: Colour, corners: int) -> None:
        """Mark a point with a regular polygon."""
        self.draw.regular_polygon((self.at(head_point), self.em / 3), corners, 45, colour, BLACK, 2)

    def write(
        self, at: tuple[float, float], text: str, anchor: str, colour: Colour = WHITE, scale: float = 1.0
    ) -> None:
        """Write text on a dark plate at a pixel position. A `scale` above 1 makes it bold."""
        typeface = font(round(self.em * scale), bold=scale > 1)
        if text := drawable(text):
            left, top, right, bottom = self.draw.textbbox(at, text, typeface, anchor)
            self.draw.rounded_rectangle((left - 4, top - 3, right + 4, bottom + 3), 3, PLATE)
            self.draw.text(at, text, colour, typeface, anchor)

    def mark_edges(self) -> None:
        """Write the orientation letter at each edge."""
        (width, height), gap = self.view.size, self.em / 3
        places = ((gap, height / 2), (width - gap, height / 2), (width / 2, gap), (width / 2, height - gap))
        for letter, at, anchor in zip(self.view.plane.edge_letters, places, ("lm", "rm", "mt", "mb"), strict=True):
            self.write(at, letter, anchor, scale=1.4 if letter in "LR" else 1.05)

    def title(self, *lines: str, colour: Colour = WHITE) -> None:
        """Write lines at the top left, the first bold and coloured. Keep them short, to clear the edge's letter."""
        self.write((self.em / 2, self.em / 3), lines[0], "la", colour, 1.15)
        for row, line in enumerate(lines[1:]):
            self.write((self.em / 2, self.em * (1.75 + 1.25 * row)), line, "la")

    def warn(self, warnings: Sequence[str]) -> None:
        """Write warnings at the top right."""
        for row, warning in enumerate(warnings):
            at = (self.view.size[0] - self.em / 2, self.em * (0.4 + 1.3 * row))
            self.write(at, warning, "ra", WARNING)

    def legend(self, entries: Sequence[tuple[str, Colour]], on_right: bool = False) -> None:
        """Write coloured labels in a bottom corner."""
        width, height = self.view.size
        x, anchor = (width - self.em / 2, "rd") if on_right else (self.em / 2, "ld")
        for row, (label, colour) in enumerate(reversed(entries)):
            self.write((x, height - self.em * (0.3 + 1.02 * row)), label, anchor, colour, 0.8)
