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
from pipeline.image import Image, bounding_box, grid_around
from pipeline.masks.density import density
from pipeline.tracking.tracker import Starts, Tracker

# Beyond the recipe's region, which makes room for a nucleus 4 mm from its usual place.
SEARCH_VOXELS = 2.5
NUCLEUS_FA = (0.1, 0.5)  # as published
LEAST_Z_SCORE = 4.0  # as published
MOST_FLUID = 0.3
SEEDS_PER_VOXEL = 60
LEAST_STREAMLINES = 100
DENSITY_SMOOTHING_MM = 2.0
VOXEL_MM = 0.5

# Darkness runs from 0 in the white matter nearby to 1 in cortex. The nucleus is rich in myelin, and has 0.25 to 0.5.
LEAST_CONTRAST = 0.1
CORTEX_DARKNESS = 0.85
# The edge between white matter and the cistern or hippocampus has the nucleus's darkness too, and is this thick.
EDGE_MM = 1.25
EDGE_DARKER_BY = 0.3
# The widths over which a patch and its surroundings are averaged.
PATCH_MM, SURROUNDINGS_MM = 1.5, 4.0
# Thin bridges join the nucleus to the pulvinar and the medial geniculate. Its outline ends at them, or at this radius.
BRIDGE_RADIUS_MM, GREATEST_RADIUS_MM = 1.5, 4.2


@dataclass(frozen=True, eq=False)
class Lgn:
    centre: np.ndarray
    volume_mm3: float


def find_lgn(tracker: Tracker, anatomy: Anatomy) -> Lgn | None:
    """`tracker` is of the optic radiation's recipe. None where no nucleus stands out."""
    regions = tracker.regions
    if not regions.masks["lgn"].any():
        return None
    box = bounding_box(regions.masks["lgn"], pad=8)
    searched = np.zeros(regions.grid.shape, dtype=bool)
    searched[box] = ndimage.distance_transform_edt(~regions.masks["lgn"][box]) <= SEARCH_VOXELS
    seeds = seeds_in_nucleus(tracker, anatomy, searched)
    attempts = SEEDS_PER_VOXEL * int(seeds.sum())
    streamlines = tracker.track("posterior_from_lgn", Starts.within(seeds), attempts, attempts).streamlines
    if len(streamlines) < LEAST_STREAMLINES:
        return None
    near = Image(searched, regions.grid.affine).cropped(box)
    grid = grid_around(near.grid.points(), VOXEL_MM, axes=anatomy.to_head)
    inside = near.on(grid, order=0).data
    passing = density(streamlines, near.grid).smoothed(DENSITY_SMOOTHING_MM).on(grid).data
    return nucleus_in(_darkness(anatomy, Image(inside, grid.affine)), passing * inside)


def nucleus_in(darkness: Image, passing: np.ndarray) -> Lgn | None:
    """`passing` is the streamlines' density on the same grid, and zero where the nucleus cannot be."""
    clear = ndimage.distance_transform_edt(darkness.data < CORTEX_DARKNESS, darkness.grid.spacing_mm) > EDGE_MM
    score = np.maximum(_darker_than_nearby(darkness, clear), 0) * passing
    among = score[passing > 0]
    if not among.any() or among.max() < among.mean() + LEAST_Z_SCORE * among.std():
        return None
    return _outlined(darkness, clear, darkness.grid.to_world(np.array(np.unravel_index(score.argmax(), score.shape))))


def seeds_in_nucleus(tracker: Tracker, anatomy: Anatomy, region: np.ndarray) -> np.ndarray:
    """The region's voxels that are neither fluid nor a tract that passes by."""
    points = tracker.regions.grid.to_world(np.argwhere(region))
    fa = tracker.field.image(tracker.field.tensors.fa).sample(points)
    seeds = region.copy()
    seeds[region] = (fa > NUCLEUS_FA[0]) & (fa < NUCLEUS_FA[1]) & (anatomy.tissues.sample(points)[:, 0] < MOST_FLUID)
    return seeds


def _darkness(anatomy: Anatomy, searched: Image) -> Image:
    """Not the tissue classes: with a little shading left in the T1, they read the whole nucleus as white."""
    grey, white = (np.median(anatomy.t1.data[anatomy.tissues.data[..., kind] > 0.75]) for kind in (1, 2))
    t1 = anatomy.t1.on(searched.grid).smoothed(VOXEL_MM)
    return t1.with_data((1 - t1.data / np.quantile(t1.data[searched.data], 0.9)) / (1 - grey / white))


def _darker_than_nearby(darkness: Image, clear: np.ndarray) -> np.ndarray:
    """Among the `clear` voxels, and fading where there are few of those."""
    (patch, room), (around, weight) = (
        [darkness.with_data(data).smoothed(width_mm).data for data in (darkness.data * clear, clear)]
        for width_mm in (PATCH_MM, SURROUNDINGS_MM)
    )
    return patch - room * around / np.maximum(weight, 1e-3)


def _outlined(darkness: Image, clear: np.ndarray, centre: np.ndarray) -> Lgn | None:
    """Halfway between the nucleus's darkness and that of the white matter around it."""
    points, spacing_mm = darkness.grid.points(), darkness.grid.spacing_mm
    away_mm = np.linalg.norm(points - centre, axis=-1)
    core, shell = darkness.data[clear & (away_mm < 2)], darkness.data[clear & (away_mm > 4) & (away_mm < 6.5)]
    if not len(core) or not len(shell):
        return None
    own, white = np.median(core), np.quantile(shell, 0.35)  # part of the shell is thalamus
    if own - white < LEAST_CONTRAST:
        return None
    alike = (darkness.data > (own + white) / 2) & (darkness.data < own + EDGE_DARKER_BY)
    deep = ndimage.distance_transform_edt(alike, spacing_mm) > BRIDGE_RADIUS_MM
    if not deep.any():
        return None
    unbridged = alike & (ndimage.distance_transform_edt(~deep, spacing_mm) <= BRIDGE_RADIUS_MM + VOXEL_MM)
    for _ in range(2):  # the densest place lies where the fibres leave, off the centre
        nucleus = largest_component(unbridged & (np.linalg.norm(points - centre, axis=-1) <= GREATEST_RADIUS_MM))
        if not nucleus.any():
            return None
        centre = points[nucleus].mean(axis=0, dtype=float)
    return Lgn(centre, int(nucleus.sum()) * darkness.grid.voxel_mm3)
