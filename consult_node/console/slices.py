"""The viewer's pictures, drawn here so that a browser needs no WebGL.

They are cut through the aligned head by the code that draws the report. Every pixel is placed through the image's
affine, and the letters come from the same axes, so the order in which the T1 is stored cannot change a side.
"""

import json
import threading
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from functools import lru_cache
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np

from dicom_profiles.outputs.rendering.canvas import Canvas
from dicom_profiles.outputs.rendering.scene import TRACT_TINT
from dicom_profiles.outputs.rendering.view import AXIAL, CORONAL, SAGITTAL, View, cropped
from dicom_profiles.outputs.segments import FURTHER_COLOURS, MARGIN_COLOURS, SIDE_COLOURS, Colour
from pipeline.image import Image, transform
from pipeline.side import Side

PLANES = {plane.name.lower(): plane for plane in (AXIAL, CORONAL, SAGITTAL)}
SIZE = (512, 512)
WHITE_PERCENTILE = 99.5  # of the voxels above the mean: only fat and vessels burn out
HEAD_LEVEL = 40  # of 255; what is brighter counts as head when the pictures are framed
STRAY_PERCENT = 0.1  # ghosts and noise outside the head
SURROUND_MM = 12  # room for the letters
HEADS_KEPT = 4  # some 15 MB each
_ONE_AT_A_TIME = threading.Lock()  # three panes ask at once, and would each load the head; typefaces are shared too


@dataclass(frozen=True, eq=False)
class Overlay:
    layer: str
    mask: Image
    colour: Colour


class SliceViewer:
    """A result folder made ready for drawing. Its points are RAS millimetres in the aligned head."""

    def __init__(self, folder: Path) -> None:
        summary = json.loads((folder / "result.json").read_bytes())
        radiations = summary["optic_radiation"]
        self._to_head = np.array(summary["provenance"]["t1_to_head"])
        self._t1 = _windowed(Image.load(folder / "images" / "t1.nii.gz"))
        self._tips = {side: np.array(found["tip_ras_mm"]) for side, found in radiations.items() if found}
        self._overlays = list(_overlays(folder, radiations))
        self._warnings = ["REVIEW"] * (summary["status"] == "review")
        self._warnings += [f"No {side} radiation" for side in Side if side not in self._tips]

    def layout(self) -> dict[str, Any]:
        """What the page needs to steer by."""
        bright = 2 * np.argwhere(self._t1.data[::2, ::2, ::2] > HEAD_LEVEL)
        points = transform(self._to_head, self._t1.grid.to_world(bright))
        low, high = np.percentile(points, [STRAY_PERCENT, 100 - STRAY_PERCENT], axis=0)
        return {
            "low": (low - SURROUND_MM).round().tolist(),
            "high": (high + SURROUND_MM).round().tolist(),
            "planes": {name: {"right": plane.right, "down": plane.down} for name, plane in PLANES.items()},
            "tips": {side: transform(self._to_head, tip).round(2).tolist() for side, tip in self._tips.items()},
            "layers": sorted({overlay.layer for overlay in self._overlays}),
        }

    def png(self, plane: str, centre: tuple[float, float, float], field_mm: float, layers: Collection[str]) -> bytes:
        view = View(self._to_head, PLANES[plane], np.array(centre), SIZE, field_mm)
        canvas = Canvas(view, view.grey(self._t1, white=255))
        for overlay in self._overlays:
            if overlay.layer in layers:
                canvas.overlay(overlay.mask, overlay.colour, 0.0 if overlay.layer == "margin" else TRACT_TINT)
        with _ONE_AT_A_TIME:
            canvas.mark_edges()
            canvas.warn(self._warnings)
            if view.plane is SAGITTAL:  # its edges say nothing of the side
                canvas.title("Midline" if abs(centre[0]) < 1 else "LEFT" if centre[0] * Side.LEFT.sign > 0 else "RIGHT")
        file = BytesIO()
        canvas.bitmap.save(file, "PNG", compress_level=1)
        return file.getvalue()


def load_viewer(folder: Path) -> SliceViewer:
    """A job's result never changes, and its folder's name is never used again."""
    with _ONE_AT_A_TIME:
        return _kept_head(folder)


_kept_head = lru_cache(HEADS_KEPT)(SliceViewer)


def _windowed(t1: Image) -> Image:
    some = t1.data[::2, ::2, ::2]
    white = max(float(np.percentile(some[some >= some.mean()], WHITE_PERCENTILE)), 1e-6)
    return t1.with_data(np.clip(t1.data * (255 / white), 0, 255).astype(np.uint8))


def _overlays(folder: Path, radiations: dict[str, Any]) -> Iterator[Overlay]:
    """In the order of drawing. A mask that result.json promises must be there: its absence would look like safety."""

    def mask(name: str) -> Image:
        image = Image.load(folder / "images" / f"{name}.nii.gz")
        return cropped(image.with_data(image.data > 0))

    found = [side for side in Side if radiations.get(side)]
    drawn = {f"optic_radiation_{side}" for side in found}
    drawn |= {f"{bundle}_bundle_{side}" for side in found for bundle in radiations[side]["bundles"]}  # its parts
    for name in sorted(path.stem for path in (folder / "tracts").glob("*.tck")):
        if name not in drawn:
            its_side = next((side for side in Side if name.endswith(f"_{side}")), None)
            yield Overlay("further", mask(name), FURTHER_COLOURS[its_side])
    for side in found:
        yield Overlay("margin", mask(f"safety_margin_{side}"), MARGIN_COLOURS[side])
        yield Overlay("tract", mask(f"optic_radiation_{side}"), SIDE_COLOURS[side])
