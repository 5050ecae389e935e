"""The lateral geniculate nucleus, as the grey matter from which streamlines run to the visual cortex.

Renauld et al. (2016) take the highest z-scores of density in the whole thalamus. In clinical data those lie where the
pulvinar's fibres leave it, so here only the LGN's surroundings are searched, and density counts where the T1 is grey.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from pipeline.anatomy.brain import largest_component
from pipeline.anatomy.survey import Anatomy
from pipeline.image import Image, bounding_box
from pipeline.measures.density import density
from pipeline.tracking.tracker import Starts, Tracker

# Beyond the recipe's region, which makes room for a nucleus 4 mm from its usual place.
SEARCH_VOXELS = 2.5
NUCLEUS_FA = (0.1, 0.5)  # as published
MOST_FLUID = 0.3
SEEDS_PER_VOXEL = 60
LEAST_STREAMLINES = 100
SMOOTHING_MM = 0.7
# Lower than the published 4, since the nucleus is a tenth of what is searched and not a hundredth.
LEAST_Z_SCORE = 1.0


@dataclass(frozen=True, eq=False)
class Geniculate:
    centre: np.ndarray
    volume_mm3: float


def find_geniculate(tracker: Tracker, anatomy: Anatomy) -> Geniculate | None:
    """`tracker` is of the optic radiation's recipe. None where too few streamlines leave the region."""
    regions = tracker.regions
    box = bounding_box(regions.masks["lgn"], pad=6)
    searched = np.zeros(regions.grid.shape, dtype=bool)
    searched[box] = ndimage.distance_transform_edt(~regions.masks["lgn"][box]) <= SEARCH_VOXELS
    seeds = seeds_in_nucleus(tracker, anatomy, searched)
    attempts = SEEDS_PER_VOXEL * int(seeds.sum())
    streamlines = tracker.track("posterior_from_lgn", Starts.within(seeds), attempts, attempts).streamlines
    if len(streamlines) < LEAST_STREAMLINES:
        return None
    near = Image(searched, regions.grid.affine).cropped(box)
    fluid, grey, _ = np.moveaxis(anatomy.tissues.on(near.grid).data, 3, 0)
    # Squared, or the much denser tract just outside the nucleus would outweigh it.
    score = density(streamlines, near.grid).data * grey**2 * (near.data & (fluid < MOST_FLUID))
    return standing_out(near.with_data(score))


def standing_out(score: Image) -> Geniculate | None:
    """The largest patch of high z-scores, among the voxels whose score is not zero."""
    smooth = score.smoothed(SMOOTHING_MM).data
    among = smooth[score.data > 0]
    if not len(among):
        return None
    level = among.mean() + LEAST_Z_SCORE * among.std()
    # Smoothing joins the patch up, but also spills it over voxels that have next to no score of their own.
    nucleus = largest_component(smooth > level) & (score.data > level / 2)
    if not nucleus.any():
        return None
    centre = np.average(score.with_data(nucleus).occupied_points(), axis=0, weights=smooth[nucleus])
    return Geniculate(centre, int(nucleus.sum()) * score.grid.voxel_mm3)


def seeds_in_nucleus(tracker: Tracker, anatomy: Anatomy, region: np.ndarray) -> np.ndarray:
    """The region's voxels that are neither fluid nor a tract that passes by."""
    points = tracker.regions.grid.to_world(np.argwhere(region))
    fa = tracker.field.image(tracker.field.tensors.fa).sample(points)
    seeds = region.copy()
    seeds[region] = (fa > NUCLEUS_FA[0]) & (fa < NUCLEUS_FA[1]) & (anatomy.tissues.sample(points)[:, 0] < MOST_FLUID)
    return seeds
