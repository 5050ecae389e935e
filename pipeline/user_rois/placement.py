"""Assigns user ROIs to a recipe's two sides, and lists the ROIs that tracking used."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np

from pipeline.anatomy.mni import MniMap
from pipeline.anatomy.t1_processing import Anatomy
from pipeline.findings import Finding, note
from pipeline.image import Image, bounding_box, grid_around
from pipeline.result import RoiUse
from pipeline.side import Side
from pipeline.tracking.recipe import EXCLUSION, TRACKING_MASK, Recipe
from pipeline.tracking.rois import ROI_VOXEL_MM
from pipeline.tracking.tracker import Tracker
from pipeline.user_rois.names import INCLUSION, OPPOSITE, BadRoi, RoiName, is_midline

# A smaller fraction of a mask than this has only spilt over the midline, as one side's V1 does.
MIN_SIDE_FRACTION = 0.15
# The largest tumours move the chiasm by about this much.
MAX_DISPLACEMENT_MM = 30.0

SideMasks = Mapping[Side, Mapping[str, Image]]


@dataclass(frozen=True, eq=False)
class UserRois:
    """The user ROIs of one analysis, by name."""

    masks: Mapping[RoiName, Image] = field(default_factory=dict)  # boolean and not empty, on any grid

    @property
    def findings(self) -> list[Finding]:
        """A note that names the user ROIs for the report's first page, since they can change a tract greatly."""
        message = f"Tracking used ROIs that a user supplied: {', '.join(map(str, self.masks))}."
        if any(name.region == EXCLUSION for name in self.masks):
            message += " Fibres that run through an exclusion ROI are not shown, on either side of it."
        return [note("supplied_regions", message)] if self.masks else []

    def by_side(self, recipe: Recipe, anatomy: Anatomy, also: Iterable[str] = ()) -> SideMasks:
        """Return each side's masks for this recipe's ROIs, and for `also`. Raises `BadRoi` for one out of place."""
        assigned: dict[Side, dict[str, Image]] = {side: {} for side in Side}
        for name, given in self.masks.items():
            if name.region not in (*recipe.regions, EXCLUSION, *also):
                continue
            for side, mask in _sides_of(name, _on_roi_grid(given, anatomy), recipe, anatomy.mni).items():
                if name.region not in (EXCLUSION, TRACKING_MASK):
                    _require_in_tracking_mask(RoiName(name.region, side), mask, side, recipe, anatomy.mni)
                if (other := assigned[side].get(name.region)) and name.region != EXCLUSION:
                    raise BadRoi(f"Two masks give the {side} {name.region}. Keep one.")
                assigned[side][name.region] = _union(mask, other, anatomy) if other else mask
        for side, other_side in zip(Side, reversed(Side), strict=True):
            mirrored = {OPPOSITE + roi: mask for roi, mask in assigned[other_side].items()}
            assigned[side] |= {roi: mask for roi, mask in mirrored.items() if roi in recipe.regions}
        return assigned

    def centre_of(self, roi: str, mni: MniMap, usual_mm: np.ndarray) -> np.ndarray | None:
        """Return the centre of the user ROI for a midline structure, or None if there is no such ROI.

        Raises `BadRoi` if it lies too far from `usual_mm`, the structure's usual place in MNI space.
        """
        if (mask := self.masks.get(RoiName(roi))) is None:
            return None
        centre = mask.occupied_points().mean(axis=0)
        if (moved_mm := np.linalg.norm(centre - mni.to_patient(usual_mm))) > MAX_DISPLACEMENT_MM:
            raise BadRoi(f"The mask for {roi} lies {moved_mm:.0f} mm from where one can be. Check the file.")
        return centre


def rois_used(trackers: Iterable[Tracker], user_rois: SideMasks) -> tuple[RoiUse, ...]:
    """Return the ROIs that the trackers used, under the names by which a user can give them.

    Those that were placed automatically are cut to the tracking mask.
    """
    uses: dict[str, RoiUse] = {}
    for tracker in trackers:
        rois, given = tracker.rois, user_rois[tracker.rois.side]
        for roi, placed in rois.masks.items():
            mask = given.get(roi) or Image(placed & rois.masks[TRACKING_MASK], rois.grid.affine)
            if mask.data.any() and not roi.startswith(OPPOSITE):
                name = str(RoiName(roi, None if is_midline(tracker.recipe, roi) else rois.side))
                uses.setdefault(name, RoiUse(name, roi in given, mask.cropped(bounding_box(mask.data, pad=1))))
        if inclusion := given.get(INCLUSION):
            name = str(RoiName(INCLUSION, rois.side))
            uses[name] = RoiUse(name, True, inclusion)
    return tuple(uses[name] for name in sorted(uses))


def _sides_of(name: RoiName, mask: Image, recipe: Recipe, mni: MniMap) -> dict[Side, Image]:
    x_mm = mni.to_mni(mask.occupied_points())[:, 0]
    if name.side:
        if np.median(x_mm) * name.side.sign < 0:
            raise BadRoi(f"The mask for {name} lies on the wrong side: it is not on the patient's {name.side}.")
        return {name.side: mask}
    if name.region == EXCLUSION or is_midline(recipe, name.region):
        return dict.fromkeys(Side, mask)
    halves = {}
    for side in Side:
        if (on_side := x_mm * side.sign > 0).mean() >= MIN_SIDE_FRACTION:
            halves[side] = mask.with_data(mask.data.copy())
            halves[side].data[mask.data] = on_side
    return halves


def _require_in_tracking_mask(name: RoiName, mask: Image, side: Side, recipe: Recipe, mni: MniMap) -> None:
    points = mni.to_mni(mask.occupied_points()) * [side.sign, 1, 1]
    if not any(shape.holds(points).any() for shape in recipe.regions[TRACKING_MASK].shapes):
        raise BadRoi(
            f"The mask for the {name.side} {name.region} lies where its pathway cannot run. "
            "Check that it is that structure, and that it was drawn on this study's T1."
        )


def _on_roi_grid(mask: Image, anatomy: Anatomy) -> Image:
    """Resample a mask to the ROIs' voxel size.

    A voxel that contains one of its voxel centres counts too, so that a thin outline is not lost.
    """
    points = mask.occupied_points()
    grid = grid_around(points, ROI_VOXEL_MM, float(mask.grid.spacing_mm.max()), anatomy.to_head)
    resampled = mask.on(grid, order=0)
    resampled.data[tuple(np.rint(grid.to_voxel(points)).astype(int).T)] = True
    return resampled


def _union(first: Image, second: Image, anatomy: Anatomy) -> Image:
    points = np.concatenate([first.occupied_points(), second.occupied_points()])
    grid = grid_around(points, ROI_VOXEL_MM, axes=anatomy.to_head)
    return Image(first.on(grid, order=0).data | second.on(grid, order=0).data, grid.affine)
