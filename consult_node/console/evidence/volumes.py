"""Prepares a result's images and streamlines for NiiVue.

Everything is resampled here onto one upright lattice of the aligned head. The browser therefore never interprets a
tilt or a voxel order, and its planes are those of the report.
"""

import gzip
import threading
from collections.abc import Collection
from functools import lru_cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import nibabel
import numpy as np
from scipy import ndimage

from consult_node.console.slices import load_viewer
from dicom_profiles.outputs.segments import SIDE_COLOURS, Colour
from pipeline.core.streamlines import Streamlines
from pipeline.image import Grid, Image, bounding_box, grid_around, transform
from pipeline.result_folder.evidence import BACKGROUNDS, background_file, roi_file
from pipeline.result_folder.writer import write_tck

VOXEL_MM = 1.0
# In the aligned head. The neck is left out, since a browser holds the whole volume in graphics memory.
LIMITS_MM = np.array([[-90.0, -120.0, -70.0], [90.0, 95.0, 95.0]])
COLOUR_GAIN = 1.6  # few voxels have an FA above 0.6, and the rest would be too dark to tell their hue
OPACITY = {"tract": 0.55, "further": 0.55, "margin": 0.4, "probability": 0.8, "roi": 0.4}
ROI_COLOUR = (0, 255, 110)
PROBABILITY_COLOURS = np.array([(90, 20, 140), (230, 60, 60), (255, 250, 120)])  # at 0, one half and 1
MIN_PROBABILITY = 0.05
SHOWN_STREAMLINES = 600  # of each tract; more only hide one another
CACHED_RESULTS = 2  # about 40 MB each
_LOCK = threading.Lock()


class NotInResult(LookupError):
    """The result has no image, ROI or tract of this name."""


class EvidenceVolumes:
    """The volumes of one result folder. Its points are RAS millimetres in the aligned head."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._slices = folder, load_viewer(folder)
        self._to_head, self._radiations = self._slices.to_head, self._slices.document.radiations
        bounds = self._slices.layout()
        self._grid = grid_around(np.clip([bounds["low"], bounds["high"]], *LIMITS_MM), VOXEL_MM)
        self._backgrounds: dict[str, bytes] = {}
        provenance = self._slices.document.provenance
        uses = provenance.regions if provenance else []
        rois = {f"{roi.pathway}: {roi.name}": roi_file(folder, roi.pathway, roi.name) for roi in uses}
        self._rois = {name: path for name, path in rois.items() if path.exists()}
        maps = (folder / "images" / f"optic_radiation_{side}_probability.nii.gz" for side in self._radiations)
        self._maps = [path for path in maps if path.exists()]
        self._tracts = {overlay.name: overlay.colour for overlay in self._slices.overlays if overlay.layer != "margin"}

    def layout(self) -> dict[str, Any]:
        """Return what this result has to show, its landmarks, and the matrices to and from the T1's coordinates."""
        marks = [
            {"name": name, "side": side, "point": transform(self._to_head, np.array(point)).tolist()}
            for side, entry in self._radiations.items()
            for name, point in (
                ("tip", entry.tip_ras_mm),
                ("pole", entry.temporal_pole_ras_mm),
                ("LGN", entry.lgn_ras_mm),
            )
            if point
        ]
        return {
            "backgrounds": ["t1", *(name for name in BACKGROUNDS if background_file(self._folder, name).exists())],
            "layers": sorted({overlay.layer for overlay in self._slices.overlays}) + ["probability"] * bool(self._maps),
            "rois": list(self._rois),
            "tracts": self._tracts,
            "marks": marks,
            "colours": SIDE_COLOURS,
            "warnings": self._slices.warnings,
            "to_head": self._to_head.tolist(),
            "to_t1": np.linalg.inv(self._to_head).tolist(),
        }

    def background(self, name: str) -> bytes:
        """Return the T1 or an evidence image as compressed NIfTI, in bytes. Raises `NotInResult`."""
        if name not in self._backgrounds:
            if name != "t1" and not (name in BACKGROUNDS and background_file(self._folder, name).exists()):
                raise NotInResult(name)
            image = self._slices.t1 if name == "t1" else Image.load(background_file(self._folder, name))
            if image.data.ndim == 3:
                levels = self._resampled(image, self._grid)
            else:
                channels = (image.with_data(COLOUR_GAIN * image.data[..., axis]) for axis in range(3))
                levels = np.stack([self._resampled(channel, self._grid) for channel in channels], axis=-1)
            self._backgrounds[name] = _nifti(levels, self._grid)
        return self._backgrounds[name]

    def overlay(self, layers: Collection[str], roi: str = "") -> bytes:
        """Return these layers and one ROI, painted into one compressed NIfTI with opacity. Raises `NotInResult`."""
        if roi and roi not in self._rois:
            raise NotInResult(roi)
        paints: list[tuple[Image, Colour | None, str]] = [
            (one.mask, one.colour, one.layer) for one in self._slices.overlays if one.layer in layers
        ]
        for whole in map(Image.load, self._maps if "probability" in layers else ()):
            paints.append((whole.cropped(bounding_box(whole.data > 0)), None, "probability"))
        paints += [(Image.load(self._rois[roi]), ROI_COLOUR, "roi")] if roi else []
        occupied = [transform(self._to_head, image.occupied_points()) for image, _, _ in paints]
        grid = grid_around(np.concatenate(occupied) if paints else np.zeros(3), VOXEL_MM, pad_mm=3)
        rgba = np.zeros((*grid.shape, 4), dtype=np.uint8)
        for image, colour, layer in paints:
            levels = self._resampled(image.with_data(255 * image.data.astype(np.float32)), grid)
            shown = levels >= 255 * (0.5 if colour else MIN_PROBABILITY)
            if layer == "roi":  # it tints what is painted already, so that neither hides the other
                painted = shown & (rgba[..., 3] > 0)
                rgba[painted, :3] = (rgba[painted, :3] + np.array(colour)) // 2
                shown &= ~painted
            rgba[shown, :3] = colour or _probability_colours(levels[shown] / 255)
            rgba[shown, 3] = round(255 * OPACITY[layer])
        return _nifti(rgba, grid)

    def roi_centre(self, roi: str) -> list[float]:
        """Return the point of an ROI that is nearest to its centre. Raises `NotInResult`."""
        if roi not in self._rois:
            raise NotInResult(roi)
        points = transform(self._to_head, Image.load(self._rois[roi]).occupied_points())
        return points[np.linalg.norm(points - points.mean(axis=0), axis=1).argmin()].tolist()

    def streamlines(self, tract: str) -> bytes:
        """Return an even sample of a tract's streamlines as a TCK file. Raises `NotInResult`."""
        if tract not in self._tracts:
            raise NotInResult(tract)
        lines = nibabel.streamlines.load(self._folder / "tracts" / f"{tract}.tck").streamlines
        reach_mm = np.array([(line @ self._to_head[1, :3]).max() for line in lines])
        # In order of their reach, so that the most anterior streamline, which matters most, is always among them.
        chosen = np.argsort(-reach_mm)[:: -(-len(lines) // SHOWN_STREAMLINES)]
        with TemporaryDirectory() as scratch:
            write_tck(
                Streamlines.of([transform(self._to_head, lines[i]) for i in chosen]), path := Path(scratch, "tck")
            )
            return path.read_bytes()

    def _resampled(self, image: Image, grid: Grid) -> np.ndarray:
        to_voxels = np.linalg.inv(self._to_head @ image.affine) @ grid.affine
        values = ndimage.affine_transform(image.data, to_voxels, 0, grid.shape, np.float32, 1, "grid-constant")
        return np.rint(np.clip(values, 0, 255)).astype(np.uint8)


def load_volumes(folder: Path) -> EvidenceVolumes:
    """Return the volumes of a result folder. Raises `UsageError` or `OSError` if the folder is incomplete."""
    with _LOCK:
        return _cached_volumes(folder)


_cached_volumes = lru_cache(CACHED_RESULTS)(EvidenceVolumes)


def _probability_colours(probability: np.ndarray) -> np.ndarray:
    return np.stack([np.interp(probability, (0, 0.5, 1), channel) for channel in PROBABILITY_COLOURS.T], axis=-1)


def _nifti(levels: np.ndarray, grid: Grid) -> bytes:
    if levels.ndim == 4:
        levels = np.ascontiguousarray(levels).view([(name, "u1") for name in "RGBA"[: levels.shape[3]]])[..., 0]
    image = nibabel.Nifti1Image(levels, grid.affine)
    image.header.set_xyzt_units("mm")
    return gzip.compress(image.to_bytes(), compresslevel=1)
