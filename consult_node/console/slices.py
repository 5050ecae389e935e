"""Renders the viewer's slices on the server, so that a browser needs no WebGL.

The code that draws the report cuts them through the aligned head. Every pixel is placed through the image's affine, and
the orientation letters come from the same axes, so the T1's voxel order cannot swap the sides.
"""

import threading
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np

from dicom_profiles.outputs.rendering.canvas import Canvas
from dicom_profiles.outputs.rendering.scene import TRACT_TINT
from dicom_profiles.outputs.rendering.view import AXIAL, CORONAL, SAGITTAL, View, cropped
from dicom_profiles.outputs.segments import MARGIN_COLOURS, OTHER_TRACT_COLOURS, SIDE_COLOURS, Colour
from pipeline.findings import Status
from pipeline.image import Image, transform
from pipeline.result_folder.document import RESULT_FILE, RadiationEntry, UnreadableResult, read_document
from pipeline.side import Side

PLANES = {plane.name.lower(): plane for plane in (AXIAL, CORONAL, SAGITTAL)}
SIZE = (512, 512)
WHITE_PERCENTILE = 99.5  # of the voxels above the mean: only fat and vessels saturate
HEAD_LEVEL = 40  # of 255; what is brighter counts as head when the pictures are framed
OUTLIER_PERCENT = 0.1  # ghosts and noise outside the head
BORDER_MM = 12  # room for the orientation letters
CACHED_VIEWERS = 4  # subsampled 15 MB each
_LOCK = threading.Lock()  # three panes ask at once, and would each load the head; fonts are shared too


@dataclass(frozen=True, eq=False)
class Overlay:
    """A mask with its colour, and the layer with which the user turns it on or off."""

    layer: str
    name: str  # of its files
    mask: Image
    colour: Colour


class SliceViewer:
    """Draws slices of one result folder. Its points are RAS millimetres in the aligned head."""

    def __init__(self, folder: Path) -> None:
        self.document = document = read_document(folder)
        if document.provenance is None:
            raise UnreadableResult(f"The {RESULT_FILE} in {folder} has no provenance, so its images cannot be shown.")
        radiations = document.radiations
        self.to_head = np.array(document.provenance.t1_to_head)
        self.t1 = _apply_window(Image.load(folder / "images" / "t1.nii.gz"))
        self._tips = {side: np.array(radiation.tip_ras_mm) for side, radiation in radiations.items()}
        self.overlays = list(_overlays(folder, radiations))
        self.warnings = ["REVIEW"] * (document.status is Status.REVIEW)
        self.warnings += [f"No {side} radiation" for side in Side if side not in self._tips]

    def layout(self) -> dict[str, Any]:
        """Return what the page needs for navigation: the head's bounds, the planes' axes, the tips and the layers."""
        bright = 2 * np.argwhere(self.t1.data[::2, ::2, ::2] > HEAD_LEVEL)
        points = transform(self.to_head, self.t1.grid.to_world(bright))
        low, high = np.percentile(points, [OUTLIER_PERCENT, 100 - OUTLIER_PERCENT], axis=0)
        return {
            "low": (low - BORDER_MM).round().tolist(),
            "high": (high + BORDER_MM).round().tolist(),
            "planes": {name: {"right": plane.right, "down": plane.down} for name, plane in PLANES.items()},
            "tips": {side: transform(self.to_head, tip).round(2).tolist() for side, tip in self._tips.items()},
            "to_t1": np.linalg.inv(self.to_head).tolist(),
            "layers": sorted({overlay.layer for overlay in self.overlays}),
        }

    def png(self, plane: str, centre: tuple[float, float, float], field_mm: float, layers: Collection[str]) -> bytes:
        """Return a PNG of the slice through `centre`, `field_mm` across, with the overlays of the given layers."""
        view = View(self.to_head, PLANES[plane], np.array(centre), SIZE, field_mm)
        canvas = Canvas(view, view.grey(self.t1, white=255))
        for overlay in self.overlays:
            if overlay.layer in layers:
                canvas.overlay(overlay.mask, overlay.colour, 0.0 if overlay.layer == "margin" else TRACT_TINT)
        with _LOCK:
            canvas.mark_edges()
            canvas.warn(self.warnings)
            if view.plane is SAGITTAL:  # its orientation letters do not show the side
                canvas.title("Midline" if abs(centre[0]) < 1 else "LEFT" if centre[0] * Side.LEFT.sign > 0 else "RIGHT")
        file = BytesIO()
        canvas.bitmap.save(file, "PNG", compress_level=1)
        return file.getvalue()


def load_viewer(folder: Path) -> SliceViewer:
    """Return the viewer of a result folder. Raises `UsageError` or `OSError` if the folder is incomplete.

    Viewers are cached by path, because a job's result never changes and its folder's name is never reused.
    """
    with _LOCK:
        return _cached_viewer(folder)


_cached_viewer = lru_cache(CACHED_VIEWERS)(SliceViewer)


def _apply_window(t1: Image) -> Image:
    subsampled = t1.data[::2, ::2, ::2]
    white = max(float(np.percentile(subsampled[subsampled >= subsampled.mean()], WHITE_PERCENTILE)), 1e-6)
    return t1.with_data(np.clip(t1.data * (255 / white), 0, 255).astype(np.uint8))


def _overlays(folder: Path, radiations: Mapping[Side, RadiationEntry]) -> Iterator[Overlay]:
    """Yield the overlays in drawing order. A missing mask raises, because a slice without it would look safe."""

    def mask(name: str) -> Image:
        image = Image.load(folder / "images" / f"{name}.nii.gz")
        return cropped(image.with_data(image.data > 0))

    found = [side for side in Side if side in radiations]
    drawn = {f"optic_radiation_{side}" for side in found}
    drawn |= {f"{bundle}_bundle_{side}" for side in found for bundle in radiations[side].bundles}
    for name in sorted(path.stem for path in (folder / "tracts").glob("*.tck")):
        if name not in drawn:
            its_side = next((side for side in Side if name.endswith(f"_{side}")), None)
            yield Overlay("further", name, mask(name), OTHER_TRACT_COLOURS[its_side])
    for side in found:
        margin, tract = f"safety_margin_{side}", f"optic_radiation_{side}"
        yield Overlay("margin", margin, mask(margin), MARGIN_COLOURS[side])
        yield Overlay("tract", tract, mask(tract), SIDE_COLOURS[side])
