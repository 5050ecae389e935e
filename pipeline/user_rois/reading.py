"""Reads user ROIs, with every check that needs no analysis."""

from collections.abc import Collection, Mapping
from pathlib import Path

import numpy as np

from pipeline.core.head_hull import head_hull, share_outside
from pipeline.findings import Refusal
from pipeline.image import Image, bounding_box
from pipeline.io.nifti import load_image
from pipeline.tracking.recipe import Recipe
from pipeline.user_rois.names import BadRoi, RoiName, required_name
from pipeline.user_rois.placement import UserRois

# A label image has a few whole values. More are a scan or a statistical map, whose threshold we must not guess.
MAX_LABELS = 32


def read_user_rois(sources: Mapping[str, Path | Image], recipes: Collection[Recipe]) -> UserRois:
    """Read the masks, given by label as files or images, and return them as user ROIs.

    Raises `BadRoi` for an unknown or repeated name, and for a file that is unreadable, empty or not a mask.
    """
    masks: dict[RoiName, Image] = {}
    for label, given in sources.items():
        name = required_name(label, recipes)
        if name in masks:
            raise BadRoi(f"The ROI {name} is given twice. Join the two masks into one.")
        masks[name] = _as_mask(name, given if isinstance(given, Image) else _load(name, Path(given)))
    return UserRois(masks)


def require_in_head(user_rois: UserRois, t1: Image) -> None:
    """Raise `BadRoi` if a user ROI lies outside the head that the T1 shows."""
    if not user_rois.masks or (hull := head_hull(t1)) is None:
        return  # a T1 without a head is refused later, with its own finding
    for name, mask in user_rois.masks.items():
        if share_outside(hull, mask.occupied_points()) > 0.5:
            raise BadRoi(f"The mask for {name} lies outside the head. Draw it on this study's T1.")


def _load(name: RoiName, path: Path) -> Image:
    try:
        return load_image(path, f"the ROI {name}")
    except Refusal as refusal:
        raise BadRoi(str(refusal)) from refusal


def _as_mask(name: RoiName, image: Image) -> Image:
    """Return a boolean mask of every label. Fractions, as in a resampled mask, count from half of the maximum."""
    if image.data.ndim != 3:
        raise BadRoi(f"The mask for {name} holds several volumes. Give one.")
    if not image.data.any():
        raise BadRoi(f"The mask for {name} is empty.")
    image = image.cropped(bounding_box(image.data != 0, pad=1))
    values = np.unique(image.data).astype(float)
    if values[0] >= 0 and values[-1] <= 1:
        return image.with_data(image.data >= values[-1] / 2)
    if values[0] < 0 or len(values) > MAX_LABELS:
        raise BadRoi(f"The file for {name} is a scan or a map, not a mask. Threshold it first.")
    return image.with_data(image.data > 0)
