"""Places a recipe's ROIs in the patient: its seed, inclusion and exclusion ROIs, and its tracking mask."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from pipeline.anatomy.t1_processing import Anatomy
from pipeline.core.tissue import Tissue
from pipeline.image import Grid, Image, bounding_box, grid_around
from pipeline.side import Side
from pipeline.tracking.recipe import EXCLUSION, TRACKING_MASK, Recipe, Roi

ROI_VOXEL_MM = 1.0
# The kernel checks no bounds: this rim, outside every tracking mask, stops a streamline first.
RIM_VOXELS = 2


@dataclass(frozen=True, eq=False)
class Rois:
    """One side's ROIs, as boolean masks on one grid whose axes are those of the aligned head."""

    side: Side
    grid: Grid
    masks: Mapping[str, np.ndarray]
    mni: np.ndarray  # each voxel's MNI coordinates, mirrored for the left as in a recipe
    user_rois: frozenset[str] = frozenset()  # the names of the masks that a user gave

    @property
    def open(self) -> np.ndarray:
        """The voxels that a streamline may enter: the tracking mask minus the exclusion ROI."""
        return self.masks[TRACKING_MASK] & ~self.masks[EXCLUSION]

    def image(self, name: str) -> Image:
        """Return the ROI `name` as an image."""
        return Image(self.masks[name], self.grid.affine)

    def holds(self, name: str, points: np.ndarray) -> np.ndarray:
        """Return which of the points (..., 3) are inside the ROI `name`."""
        return self.image(name).sample(points, order=0)


def place_rois(recipe: Recipe, side: Side, anatomy: Anatomy, user_rois: Mapping[str, Image] = {}) -> Rois:
    """Return the recipe's ROIs for one side, carried from MNI space onto the patient.

    A user ROI replaces the recipe's ROI of the same name. The exclusion ROI is the exception: a user's adds to it.
    """
    mirror = np.array([side.sign, 1, 1], dtype=np.float32)
    corners = np.concatenate([shape.corners() for shape in recipe.regions[TRACKING_MASK].shapes]) * mirror
    outline = anatomy.mni.to_patient(grid_around(corners, 2.0).points())
    grid = grid_around(outline, ROI_VOXEL_MM, 2 * RIM_VOXELS * ROI_VOXEL_MM, anatomy.to_head)
    points = grid.points()
    mni = anatomy.mni.to_mni(points).astype(np.float32) * mirror
    given = {name: _resampled(mask, points) for name, mask in user_rois.items()}

    masks = {EXCLUSION: np.zeros(grid.shape, dtype=bool)}
    for name, roi in recipe.regions.items():
        if name in given and name != EXCLUSION:
            masks[name] = given[name]
            continue
        masks[name] = np.zeros(grid.shape, dtype=bool)
        for shape in roi.shapes:
            masks[name] |= shape.holds(mni)
        for other in roi.union:
            masks[name] |= masks[other]
        if roi.grow_mm and masks[name].any():
            masks[name] = _dilated(masks[name], roi.grow_mm / ROI_VOXEL_MM)
        for other in roi.without:
            masks[name] &= ~masks[other]
        if roi.tissue:
            masks[name] &= _in_tissue(roi, anatomy, points)
    masks[EXCLUSION] |= given.get(EXCLUSION, False)
    masks[TRACKING_MASK] &= np.pad(np.ones(np.subtract(grid.shape, 2 * RIM_VOXELS), dtype=bool), RIM_VOXELS)
    return Rois(side, grid, masks, mni, frozenset(given))


def _dilated(mask: np.ndarray, voxels: float) -> np.ndarray:
    box, dilated = bounding_box(mask, pad=int(voxels) + 1), np.zeros_like(mask)
    dilated[box] = ndimage.distance_transform_edt(~mask[box]) <= voxels
    return dilated


def _resampled(mask: Image, points: np.ndarray) -> np.ndarray:
    return mask.with_data(mask.data != 0).sample(points, order=0)


def _in_tissue(roi: Roi, anatomy: Anatomy, points: np.ndarray) -> np.ndarray:
    fractions = anatomy.tissues.data
    if roi.tissue == "brain":
        tissue = anatomy.brain.data
    else:
        tissue = fractions[..., Tissue.GREY] > 0.5 if roi.tissue == "grey" else fractions[..., Tissue.WHITE] < 0.5
    inside = anatomy.brain.with_data(tissue).sample(points, order=0, outside=None)
    depth = roi.tissue_depth_mm / ROI_VOXEL_MM
    if depth == 0:
        return inside
    radius = int(abs(depth))
    ball = np.linalg.norm(np.indices([2 * radius + 1] * 3) - radius, axis=0) <= abs(depth)
    return ndimage.binary_erosion(inside, ball) if depth > 0 else ndimage.binary_dilation(inside, ball)
