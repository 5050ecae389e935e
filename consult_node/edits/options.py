"""Turns a reviewer's edits into the user ROIs and temporal poles of an analysis."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from consult_node.edits.model import Edit, EditSet, Kind
from pipeline.image import Image, grid_around, transform
from pipeline.options import Options
from pipeline.side import Side
from pipeline.tracking.rois import ROI_VOXEL_MM
from pipeline.user_rois.placement import MIN_SIDE_FRACTION


def with_edits(options: Options, edit_set: EditSet | None) -> Options:
    """Return the options with the edits in them, or as they are if there are none to apply.

    An exclusion ROI adds to those of the study's own segmentations. Any other edit takes the place of theirs.
    """
    if edit_set is None or edit_set.is_stale:
        return options
    to_head, regions = np.array(edit_set.to_head), dict(options.regions)

    def chosen(kind: Kind, side: Side | None = None) -> list[Edit]:
        return [edit for edit in edit_set.edits if edit.kind is kind and side in (None, edit.side(edit_set.to_head))]

    if balls := chosen(Kind.EXCLUSION):
        own = regions.get(Kind.EXCLUSION)
        regions[Kind.EXCLUSION.value] = _mask(balls, to_head, Image.load(own) if isinstance(own, Path) else own)
    if balls := chosen(Kind.CHIASM):
        regions[Kind.CHIASM.value] = _mask(balls, to_head)
    for kind in (Kind.INCLUSION, Kind.LGN):
        if chosen(kind) and (both := regions.pop(kind, None)):
            halves = _halves(Image.load(both) if isinstance(both, Path) else both, to_head)
            regions = {f"{kind}_{side}": half for side, half in halves.items()} | regions
        regions |= {f"{kind}_{side}": _mask(balls, to_head) for side in Side if (balls := chosen(kind, side))}
    poles = {side: edit.centre_ras_mm for side in Side for edit in chosen(Kind.TEMPORAL_POLE, side)}
    return replace(options, regions=regions, temporal_poles={**options.temporal_poles, **poles})


def _mask(balls: Sequence[Edit], to_head: np.ndarray, other: Image | None = None) -> Image:
    """Return the union of the balls and of another mask, on the lattice of the ROIs, so that it is not resampled."""
    centres, others = np.array([ball.centre_ras_mm for ball in balls]), np.empty((0, 3))
    if other:
        others = other.occupied_points()
    grid = grid_around(np.concatenate([centres, others]), ROI_VOXEL_MM, max(b.radius_mm for b in balls) + 3, to_head)
    points = grid.points()
    inside = other.on(grid, order=0).data != 0 if other else np.zeros(grid.shape, dtype=bool)
    inside[tuple(np.rint(grid.to_voxel(others)).astype(int).T)] = True  # so that a thin outline is not lost
    for ball, centre in zip(balls, centres, strict=True):
        inside |= np.linalg.norm(points - centre, axis=-1) <= ball.radius_mm
    return Image(inside, grid.affine)


def _halves(mask: Image, to_head: np.ndarray) -> dict[Side, Image]:
    x_mm, halves = transform(to_head, mask.occupied_points())[:, 0], {}
    for side in Side:
        if (on_side := x_mm * side.sign > 0).mean() >= MIN_SIDE_FRACTION:
            halves[side] = mask.with_data(mask.data != 0)
            halves[side].data[mask.data != 0] = on_side
    return halves
