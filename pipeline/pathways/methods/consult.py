"""The default method (Reid et al. 2020)."""

import numpy as np

from pipeline.measures.density import density
from pipeline.pathways.methods import Hemisphere, Tracing, Untracked
from pipeline.streamlines import Streamlines


def trace(hemisphere: Hemisphere) -> Tracing:
    tracker, grid = hemisphere.tracker, hemisphere.density_grid
    posterior = tracker.track("posterior").streamlines
    loop = tracker.track("loop", tracker.track("loop_first_pass").starts).streamlines
    if not len(loop):
        raise Untracked("no streamline runs through Meyer's loop")
    front = loop.greatest(hemisphere.preparation.anatomy.forward_mm(loop.points))
    streamlines = Streamlines.joined([posterior, loop.select(front <= np.quantile(front, 0.98))])
    counts = density(streamlines, grid)
    return Tracing(streamlines, counts.with_data(counts.data / (tracker.recipe.threshold * len(streamlines))))
