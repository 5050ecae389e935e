"""Reads the anterior edge of Meyer's loop from the summed weight of the paths that turn in each voxel.

Anterior to the LGN, the logarithm of that weight falls slowly while there are fibres that turn, and steeply where
they end. Once the slow fall is allowed for, the loop is a plateau and its edge a wall. All levels here are natural
logarithms, and the arrays' second axis runs anterior in steps of 1 mm.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.special import expit, logsumexp

# What a path loses to its neighbours along each further millimetre of an intact loop, out and back. Past the edge
# it loses 2 to 6.
DRIFT_PER_MM = 0.9
# The penalties of a turn for each millimetre outside the ROI where loops turn, and posterior to `temporal_gate`,
# where the central bundle leaves the LGN.
OUTSIDE_PER_MM, BEHIND_GATE_PER_MM = 1.0, 2.0
SMOOTHING_MM = 0.7
# The loop is one sheet, so its turns lie side by side: within this distance of those in the slice before. Turns that
# can be reached only across a gap deeper than GAP are penalised by the excess, which removes the pole's U-fibres.
BESIDE_MM = 2
GAP, GAP_PENALTY = 5.0, 1.5
# How far the level has fallen from the plateau where the loop surely still runs, at its edge, and where it surely ends.
CERTAIN_FALL, EDGE_FALL, POSSIBLE_FALL = 3.0, 5.0, 8.0
FALL_SOFTNESS = 0.7
_NOTHING = 1e-60
_STEP_MM = 0.25


@dataclass(frozen=True, eq=False)
class AnteriorEdge:
    """The anterior edge of the loop, and its bounds.

    Positions are indices along the second axis, and may lie between two slices.
    """

    levels: np.ndarray  # of the turns in each voxel, after all penalties
    gate: float
    certain: float
    edge: float
    possible: float
    plateau: float  # the level of the best slice, which says how well the data show any loop


def find_anterior_edge(apexes: np.ndarray, outside_mm: np.ndarray, gate: float) -> AnteriorEdge:
    """Return the edge of the loop whose paths turn with the weights `apexes`.

    `outside_mm` is each voxel's distance from where loops turn, and `gate` the position of the ROI `temporal_gate`.
    """
    anterior_mm = np.arange(apexes.shape[1])[:, None] - gate
    levels = np.log(ndimage.gaussian_filter(apexes, SMOOTHING_MM, axes=(0, 2)) + _NOTHING)
    levels += DRIFT_PER_MM * anterior_mm + BEHIND_GATE_PER_MM * np.minimum(anterior_mm, 0) - OUTSIDE_PER_MM * outside_mm
    levels -= GAP_PENALTY * _gaps_crossed(levels, int(np.ceil(gate)))
    profile = logsumexp(levels, axis=(0, 2))
    certain, edge, possible = (_fallen_by(profile, fall) for fall in (CERTAIN_FALL, EDGE_FALL, POSSIBLE_FALL))
    return AnteriorEdge(levels, gate, certain, edge, possible, float(profile.max()))


def _gaps_crossed(levels: np.ndarray, first: int) -> np.ndarray:
    """Return, for each voxel, the excess depth of the worst gap on the best way to it from slice `first`."""
    depths = np.maximum.accumulate(levels.max(axis=(0, 2)))[:, None] - levels
    worst = depths.copy()
    for j in range(max(first, 0) + 1, levels.shape[1]):
        worst[:, j] = np.maximum(depths[:, j], ndimage.minimum_filter(worst[:, j - 1], 2 * BESIDE_MM + 1))
    return np.maximum(worst - np.maximum(depths, GAP), 0)


def _fallen_by(profile: np.ndarray, fall: float) -> float:
    """Return where the profile has fallen for good, as a mean over a soft threshold that no single slice decides."""
    levels = np.interp(np.arange(0, len(profile) - 1, _STEP_MM), np.arange(len(profile)), profile)
    best_ahead = np.maximum.accumulate(levels[::-1])[::-1]
    return float(_STEP_MM * (expit((best_ahead - profile.max() + fall) / FALL_SOFTNESS).sum() - 0.5))
