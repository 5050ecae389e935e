"""Masks, marks and words on a view."""

from collections.abc import Sequence

import numpy as np
from PIL import ImageChops, ImageDraw, ImageFilter
from PIL.Image import Image as Bitmap
from PIL.Image import Resampling

from dicom_profiles.outputs.lettering import drawable, font
from dicom_profiles.outputs.pictures.view import View
from dicom_profiles.outputs.segments import Colour
from pipeline.image import Image

WHITE, BLACK = (255, 255, 255), (0, 0, 0)
# Under a half, so that a structure one voxel thick does not vanish between two slices.
MASK_LEVEL = 0.4
LEGEND_ROWS = 6


class Canvas:
    def __init__(self, view: View, background: Bitmap) -> None:
        self.view = view
        self.bitmap = background.convert("RGB")
        self.draw = ImageDraw.Draw(self.bitmap)
        self.em = max(round(view.size[1] / 28), 17)  # the height of ordinary lettering, in pixels

    def overlay(self, image: Image, colour: Colour, fill: float = 0.0, level: float = MASK_LEVEL) -> bool:
        """Outline where `image` exceeds `level`, tint the inside by `fill`, and say whether there was any."""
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
        x, y, _ = self.view.project(head_point)
        return float(x), float(y)

    def line(self, start: np.ndarray, end: np.ndarray, colour: Colour = WHITE, width: int = 2) -> None:
        self.draw.line((self.at(start), self.at(end)), colour, width)

    def dashed(self, start: np.ndarray, end: np.ndarray, colour: Colour = WHITE) -> None:
        stops = np.linspace(start, end, 2 * round(float(np.linalg.norm(end - start)) / 2) + 2)
        for dash_start, dash_end in zip(stops[::2], stops[1::2], strict=True):
            self.line(dash_start, dash_end, colour)

    def mark(self, head_point: np.ndarray, colour: Colour, corners: int) -> None:
        self.draw.regular_polygon((self.at(head_point), self.em / 3), corners, 45, colour, BLACK, 2)

    def write(
        self, at: tuple[float, float], text: str, anchor: str, colour: Colour = WHITE, scale: float = 1.0
    ) -> None:
        """Lettering larger than ordinary is bold."""
        typeface = font(round(self.em * scale), bold=scale > 1)
        self.draw.text(at, drawable(text), colour, typeface, anchor, stroke_width=2, stroke_fill=BLACK)

    def mark_edges(self) -> None:
        (width, height), gap = self.view.size, self.em / 3
        places = ((gap, height / 2), (width - gap, height / 2), (width / 2, gap), (width / 2, height - gap))
        for letter, at, anchor in zip(self.view.plane.edge_letters, places, ("lm", "rm", "mt", "mb"), strict=True):
            self.write(at, letter, anchor, scale=1.4 if letter in "LR" else 1.05)

    def title(self, first: str, second: str = "", colour: Colour = WHITE) -> None:
        self.write((self.em / 2, self.em / 3), first, "la", colour, 1.15)
        self.write((self.em / 2, self.em * 1.8), second, "la")

    def warn(self, warnings: Sequence[str]) -> None:
        for row, warning in enumerate(warnings):
            self.write(
                (self.view.size[0] - self.em / 2, self.em * (0.4 + 1.3 * row)), warning, "ra", (255, 90, 70), 1.01
            )

    def legend(self, entries: Sequence[tuple[str, Colour]]) -> None:
        """In the bottom left corner, and when that is full in the bottom right."""
        width, height = self.view.size
        for index, (label, colour) in enumerate(reversed(entries)):
            on_left = index < LEGEND_ROWS
            y = height - self.em * (0.3 + 0.95 * (index if on_left else index - LEGEND_ROWS))
            x, anchor = (self.em / 2, "ld") if on_left else (width - self.em / 2, "rd")
            self.write((x, y), label, anchor, colour, 0.8)
