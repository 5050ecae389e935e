"""The lateral geniculate nucleus, as the patch of grey matter from which streamlines run to the visual cortex.

Renauld et al. (2016) take the highest z-scores of density in the whole thalamus. In clinical data those lie where the
pulvinar's fibres leave it, so here only the LGN's surroundings are searched, and density counts where the T1 is darker
than nearby. Diffusion voxels are too large to give the nucleus's edge, which comes from the T1.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from pipeline.anatomy.brain import largest_component
from pipeline.anatomy.t1_processing import Anatomy
from pipeline.core.tissue import Tissue
from pipeline.image import Image, bounding_box, grid_around
from pipeline.masks.density import density
from pipeline.tracking.tracker import Starts, Tracker

# How far beyond the recipe's ROI to search. This leaves room for a nucleus 4 mm from its usual place.
SEARCH_VOXELS = 2.5
NUCLEUS_FA = (0.1, 0.5)  # as published
MIN_Z_SCORE = 4.0  # as published
MAX_CSF_FRACTION = 0.3
SEEDS_PER_VOXEL = 60
MIN_STREAMLINES = 100
DENSITY_SMOOTHING_MM = 2.0
VOXEL_MM = 0.5

# Darkness runs from 0 in the white matter nearby to 1 in cortex. The nucleus is rich in myelin, and has 0.25 to 0.5.
MIN_CONTRAST = 0.1
CORTEX_DARKNESS = 0.85
# The edge between white matter and the cistern or hippocampus has the nucleus's darkness too, and is this thick.
EDGE_MM = 1.25
EDGE_DARKER_BY = 0.3
# The widths over which a patch and its surroundings are averaged.
PATCH_MM, SURROUNDINGS_MM = 1.5, 4.0
# Thin bridges join the nucleus to the pulvinar and the medial geniculate. Its outline ends at them, or at this radius.
BRIDGE_RADIUS_MM, MAX_RADIUS_MM = 1.5, 4.2


@dataclass(frozen=True, eq=False)
class Lgn:
    """The position, the volume and the mask of a lateral geniculate nucleus."""

    centre: np.ndarray
    volume_mm3: float
    mask: Image  # boolean, on a grid of its own


def find_lgn(tracker: Tracker, anatomy: Anatomy) -> Lgn | None:
    """Return the LGN, or None if no nucleus stands out. `tracker` must have the optic radiation's recipe."""
    rois = tracker.rois
    if not rois.masks["lgn"].any():
        return None
    box = bounding_box(rois.masks["lgn"], pad=8)
    searched = np.zeros(rois.grid.shape, dtype=bool)
    searched[box] = ndimage.distance_transform_edt(~rois.masks["lgn"][box]) <= SEARCH_VOXELS
    seeds = seeds_in_nucleus(tracker, anatomy, searched)
    attempts = SEEDS_PER_VOXEL * int(seeds.sum())
    streamlines = tracker.track("posterior_from_lgn", Starts.within(seeds), attempts, attempts).streamlines
    if len(streamlines) < MIN_STREAMLINES:
        return None
    near = Image(searched, rois.grid.affine).cropped(box)
    grid = grid_around(near.grid.points(), VOXEL_MM, axes=anatomy.to_head)
    inside = near.on(grid, order=0).data
    passing = density(streamlines, near.grid).smoothed(DENSITY_SMOOTHING_MM).on(grid).data
    return nucleus_in(_darkness(anatomy, Image(inside, grid.affine)), passing * inside)


def nucleus_in(darkness: Image, passing: np.ndarray) -> Lgn | None:
    """Return the dark patch that most streamlines pass, or None if none stands out.

    `passing` is the streamline density on the grid of `darkness`, and zero where the nucleus cannot be.
    """
    clear = ndimage.distance_transform_edt(darkness.data < CORTEX_DARKNESS, darkness.grid.spacing_mm) > EDGE_MM
    score = np.maximum(_darker_than_nearby(darkness, clear), 0) * passing
    among = score[passing > 0]
    if not among.any() or among.max() < among.mean() + MIN_Z_SCORE * among.std():
        return None
    return _outline(darkness, clear, darkness.grid.to_world(np.array(np.unravel_index(score.argmax(), score.shape))))


def seeds_in_nucleus(tracker: Tracker, anatomy: Anatomy, roi: np.ndarray) -> np.ndarray:
    """Return the voxels of `roi` that are neither CSF nor, by their FA, a tract that passes by."""
    points = tracker.rois.grid.to_world(np.argwhere(roi))
    fa = tracker.field.image(tracker.field.tensors.fa).sample(points)
    seeds = roi.copy()
    csf = anatomy.tissues.sample(points)[:, Tissue.CSF]
    seeds[roi] = (fa > NUCLEUS_FA[0]) & (fa < NUCLEUS_FA[1]) & (csf < MAX_CSF_FRACTION)
    return seeds


def _darkness(anatomy: Anatomy, searched: Image) -> Image:
    """Return the T1's darkness.

    Tissue classes will not do: a slight bias field makes the whole nucleus white in them.
    """
    grey, white = (
        np.median(anatomy.t1.data[anatomy.tissues.data[..., kind] > 0.75]) for kind in (Tissue.GREY, Tissue.WHITE)
    )
    t1 = anatomy.t1.on(searched.grid).smoothed(VOXEL_MM)
    return t1.with_data((1 - t1.data / np.quantile(t1.data[searched.data], 0.9)) / (1 - grey / white))


def _darker_than_nearby(darkness: Image, clear: np.ndarray) -> np.ndarray:
    """Return how much darker each patch of `clear` voxels is than its surroundings, fading where they are few."""
    (patch, room), (around, weight) = (
        [darkness.with_data(data).smoothed(width_mm).data for data in (darkness.data * clear, clear)]
        for width_mm in (PATCH_MM, SURROUNDINGS_MM)
    )
    return patch - room * around / np.maximum(weight, 1e-3)


def _outline(darkness: Image, clear: np.ndarray, centre: np.ndarray) -> Lgn | None:
    """Outline the nucleus around `centre`, halfway between its darkness and that of the white matter around it."""
    points, spacing_mm = darkness.grid.points(), darkness.grid.spacing_mm
    away_mm = np.linalg.norm(points - centre, axis=-1)
    core, shell = darkness.data[clear & (away_mm < 2)], darkness.data[clear & (away_mm > 4) & (away_mm < 6.5)]
    if not len(core) or not len(shell):
        return None
    own, white = np.median(core), np.quantile(shell, 0.35)  # part of the shell is thalamus
    if own - white < MIN_CONTRAST:
        return None
    alike = (darkness.data > (own + white) / 2) & (darkness.data < own + EDGE_DARKER_BY)
    deep = ndimage.distance_transform_edt(alike, spacing_mm) > BRIDGE_RADIUS_MM
    if not deep.any():
        return None
    unbridged = alike & (ndimage.distance_transform_edt(~deep, spacing_mm) <= BRIDGE_RADIUS_MM + VOXEL_MM)
    for _ in range(2):  # the densest place lies where the fibres leave, off the centre
        nucleus = largest_component(unbridged & (np.linalg.norm(points - centre, axis=-1) <= MAX_RADIUS_MM))
        if not nucleus.any():
            return None
        centre = points[nucleus].mean(axis=0, dtype=float)
    return Lgn(centre, int(nucleus.sum()) * darkness.grid.voxel_mm3, darkness.with_data(nucleus))
