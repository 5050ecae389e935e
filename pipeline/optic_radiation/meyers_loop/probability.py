"""The probability that each voxel holds the optic radiation, from the loop's edge and the density of its paths."""

import numpy as np
from scipy.special import ndtr, ndtri

from pipeline.core.streamlines import Streamlines
from pipeline.image import Image
from pipeline.masks.density import smooth_support
from pipeline.masks.sheet import fill_gaps
from pipeline.measures.tip_range import tip_uncertainty_mm
from pipeline.optic_radiation.hemisphere import Hemisphere
from pipeline.optic_radiation.meyers_loop.paths import MeyersLoop
from pipeline.tracking.recipe import EXCLUSION

# The probability that the loop reaches past the near end of its range, and that it stops short of the far end.
BEYOND_RANGE = 0.05
# Paths that turn anterior to the edge show where the loop would run if it were longer. They never join the mask.
POSSIBLE_PATHS = 3000
POSSIBLE_THRESHOLD = 0.01
MAX_POSSIBLE_PROBABILITY = 0.45
POSSIBLE_FADES_MM = 6.0  # posterior to the edge


def radiation_probability(hemisphere: Hemisphere, loop: MeyersLoop, streamlines: Streamlines) -> Image:
    """Return a map from 0 to 1 that is one half at the outline of the mask, and at the tip.

    It is the lesser of the probability that the loop reaches a voxel's coronal slice and the voxel's membership of the
    tract, which rises with the density of the streamlines until that is twice the mask's threshold.
    """
    grid, preparation = hemisphere.density_grid, hemisphere.preparation
    nearer_mm, further_mm = tip_uncertainty_mm(loop.uncertainty_mm, preparation.diffusion)
    past_edge_mm = (preparation.anatomy.anterior_mm(grid.points()[0, :, 0]) - loop.edge_mm)[:, None]
    reached = ndtr(ndtri(BEYOND_RANGE) * past_edge_mm / np.where(past_edge_mm > 0, nearer_mm, further_mm))

    support = smooth_support(streamlines, grid, hemisphere.tracker.recipe.threshold)
    membership = fill_gaps(support.with_data(support.data / 2), -past_edge_mm[:, 0]).data
    if hemisphere.tracker.rois.masks[EXCLUSION].any():
        membership *= ~hemisphere.tracker.rois.holds(EXCLUSION, grid.points())
    longer = loop.sample(loop.edge_mm, loop.edge_mm + nearer_mm, POSSIBLE_PATHS)
    possible = smooth_support(longer, grid, POSSIBLE_THRESHOLD).data / 2 if len(longer) else 0
    possible *= np.minimum(reached, MAX_POSSIBLE_PROBABILITY) * np.clip(1 + past_edge_mm / POSSIBLE_FADES_MM, 0, 1)
    return Image(np.maximum(np.minimum(reached, membership), possible).astype(np.float32), grid.affine)
