"""The front edge of Meyer's loop, from the cost of the best path that turns at each place in the temporal stem.

Within the loop that cost is low and flat. Past its edge a path has to cross where the data show no fibres, and the cost
climbs: steeply in good data, slowly in poor. The edge is where it has risen by a fixed amount, and the places where it
has risen by less and by more say how sure that is.
"""

from dataclasses import dataclass

import numpy as np

from pipeline.pathways.methods import Hemisphere
from pipeline.streamlines import Streamlines
from pipeline.tracking.best_paths import turning_paths

# A step is free from this share of the amplitude that is typical of this patient's own loop.
STRONG_SHARE = 0.8
SAMPLED_STREAMLINES = 1000
# Rises in cost. A path along which the FOD is at half strength for 1.5 mm has risen by 1.
CERTAIN_RISE, EDGE_RISE, POSSIBLE_RISE = 0.5, 1.5, 3.5
# A longer path gathers more cost from noise alone, so this much is forgiven for each millimetre further forward.
DRIFT_PER_MM = 0.1
# An edge counts once this many voxels reach it: a single path may owe its low cost to noise.
EDGE_VOXELS = 4


@dataclass(frozen=True, eq=False)
class LoopFront:
    """Places are millimetres forward in the aligned head."""

    paths: Streamlines  # those that turn at or behind the edge
    certain_mm: float
    edge_mm: float
    possible_mm: float
    least_cost: float  # of any path through the loop


def find_loop_front(hemisphere: Hemisphere, loop: Streamlines) -> LoopFront | None:
    """None where no path through the loop is within the recipe's limit of cost."""
    tracker = hemisphere.tracker
    search = tracker.recipe.searches["loop_front"]
    sample = loop.first(SAMPLED_STREAMLINES)
    in_stem = tracker.regions.holds(search.turn_in, sample.points)
    if not in_stem.any():
        return None
    amplitude = float(np.median(tracker.field.amplitude_along(sample.points[in_stem], sample.tangents()[in_stem])))
    found = turning_paths(search, tracker.regions, tracker.field, STRONG_SHARE * amplitude)
    if not len(found.costs):
        return None
    fronts_mm = found.streamlines.greatest(hemisphere.preparation.anatomy.forward_mm(found.streamlines.points))
    rises = found.costs - found.costs.min()
    rises -= DRIFT_PER_MM * np.maximum(fronts_mm - np.median(fronts_mm[rises <= CERTAIN_RISE]), 0)
    certain, edge, possible = (_edge(fronts_mm[rises <= rise]) for rise in (CERTAIN_RISE, EDGE_RISE, POSSIBLE_RISE))
    return LoopFront(
        found.streamlines.select((rises <= EDGE_RISE) & (fronts_mm <= edge)),
        certain,
        edge,
        possible,
        float(found.costs.min()),
    )


def _edge(fronts_mm: np.ndarray) -> float:
    return float(np.sort(fronts_mm)[-EDGE_VOXELS:][0])
