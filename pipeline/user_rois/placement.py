"""Deals supplied masks to a recipe's two sides, and lists the regions that tracking used."""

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
from pipeline.user_rois.names import OPPOSITE, BadRoi, RoiName, is_midline

# Less of a mask than this has only spilt over the midline, as one side's V1 does.
LEAST_SIDE_SHARE = 0.15
# The largest tumours move the chiasm by about this much.
FURTHEST_MOVE_MM = 30.0

SideMasks = Mapping[Side, Mapping[str, Image]]


@dataclass(frozen=True, eq=False)
class UserRois:
    masks: Mapping[RoiName, Image] = field(default_factory=dict)  # boolean and not empty, on any grid

    @property
    def findings(self) -> list[Finding]:
        """For the report's first page, since a mask can change a tract as much as the data do."""
        message = f"Tracking used supplied regions: {', '.join(map(str, self.masks))}."
        if any(name.region == EXCLUSION for name in self.masks):
            message += " Fibres that run through an exclusion are not shown, on either side of it."
        return [note("supplied_regions", message)] if self.masks else []

    def by_side(self, recipe: Recipe, anatomy: Anatomy) -> SideMasks:
        """For each side, the masks of this recipe's regions. Raises `BadRoi` for one that is out of place."""
        dealt: dict[Side, dict[str, Image]] = {side: {} for side in Side}
        for name, given in self.masks.items():
            if name.region not in (*recipe.regions, EXCLUSION):
                continue
            for side, mask in _sides_of(name, _on_region_grid(given, anatomy), recipe, anatomy.mni).items():
                if name.region not in (EXCLUSION, TRACKING_MASK):
                    _require_in_reach(RoiName(name.region, side), mask, side, recipe, anatomy.mni)
                if (other := dealt[side].get(name.region)) and name.region != EXCLUSION:
                    raise BadRoi(f"Two masks give the {side} {name.region}. Keep one.")
                dealt[side][name.region] = _union(mask, other, anatomy) if other else mask
        for side, other_side in zip(Side, reversed(Side), strict=True):
            mirrored = {OPPOSITE + region: mask for region, mask in dealt[other_side].items()}
            dealt[side] |= {region: mask for region, mask in mirrored.items() if region in recipe.regions}
        return dealt

    def centre_of(self, region: str, mni: MniMap, usual_mm: np.ndarray) -> np.ndarray | None:
        """Of the mask for a midline region, whose usual place in MNI space is `usual_mm`."""
        if (mask := self.masks.get(RoiName(region))) is None:
            return None
        centre = mask.occupied_points().mean(axis=0)
        if (moved_mm := np.linalg.norm(centre - mni.to_patient(usual_mm))) > FURTHEST_MOVE_MM:
            raise BadRoi(f"The mask for {region} lies {moved_mm:.0f} mm from where one can be. Check the file.")
        return centre


def rois_used(trackers: Iterable[Tracker], supplied: SideMasks) -> tuple[RoiUse, ...]:
    """Under the names by which they can be supplied. Those that we placed are shown as far as tracking reaches."""
    uses: dict[str, RoiUse] = {}
    for tracker in trackers:
        regions, given = tracker.regions, supplied[tracker.regions.side]
        for region, placed in regions.masks.items():
            mask = given.get(region) or Image(placed & regions.masks[TRACKING_MASK], regions.grid.affine)
            if mask.data.any() and not region.startswith(OPPOSITE):
                name = str(RoiName(region, None if is_midline(tracker.recipe, region) else regions.side))
                uses.setdefault(name, RoiUse(name, region in given, mask.cropped(bounding_box(mask.data, pad=1))))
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
        if (on_side := x_mm * side.sign > 0).mean() >= LEAST_SIDE_SHARE:
            halves[side] = mask.with_data(mask.data.copy())
            halves[side].data[mask.data] = on_side
    return halves


def _require_in_reach(name: RoiName, mask: Image, side: Side, recipe: Recipe, mni: MniMap) -> None:
    points = mni.to_mni(mask.occupied_points()) * [side.sign, 1, 1]
    if not any(shape.holds(points).any() for shape in recipe.regions[TRACKING_MASK].shapes):
        raise BadRoi(
            f"The mask for the {name.side} {name.region} lies where its pathway cannot run. "
            "Check that it is that structure, and that it was drawn on this study's T1."
        )


def _on_region_grid(mask: Image, anatomy: Anatomy) -> Image:
    """A voxel that holds the centre of one of the mask's counts too, so that a thin outline does not fall between."""
    points = mask.occupied_points()
    grid = grid_around(points, ROI_VOXEL_MM, float(mask.grid.spacing_mm.max()), anatomy.to_head)
    resampled = mask.on(grid, order=0)
    resampled.data[tuple(np.rint(grid.to_voxel(points)).astype(int).T)] = True
    return resampled


def _union(first: Image, second: Image, anatomy: Anatomy) -> Image:
    points = np.concatenate([first.occupied_points(), second.occupied_points()])
    grid = grid_around(points, ROI_VOXEL_MM, axes=anatomy.to_head)
    return Image(first.on(grid, order=0).data | second.on(grid, order=0).data, grid.affine)
