"""Leaves out the points of streamlines that add nothing to their course, so that their files are small."""

import numpy as np
from numba import njit

from pipeline.core.streamlines import Streamlines
from pipeline.result import Tract

# Some programs look at points alone, so even a straight stretch keeps a few.
MAX_STEP_MM = 15.0
# The tip is nearly always this near the front of the streamlines, where few points need be tried.
TIP_SEARCH_MM = 8.0


def thinned(tract: Tract, to_head: np.ndarray, tolerance_mm: float) -> Streamlines:
    """Return a tract's streamlines with some of their points, and none of the others over `tolerance_mm` away.

    Each keeps its ends and its most anterior point, which decides whether a resection cuts it. The most anterior point
    within the mask is kept too, since a comparison takes it for the tip.
    """
    streamlines = tract.streamlines
    anterior_mm = np.einsum("ij,j->i", streamlines.points, to_head[1, :3])
    keep = anterior_mm == np.repeat(streamlines.max_along(anterior_mm), streamlines.counts)
    keep[_tip(tract, anterior_mm)] = True
    _mark(streamlines.points, streamlines.offsets, tolerance_mm, MAX_STEP_MM, keep)
    offsets = np.searchsorted(np.flatnonzero(keep), streamlines.offsets)
    return Streamlines(streamlines.points[keep], offsets, streamlines.space)


def _tip(tract: Tract, anterior_mm: np.ndarray) -> np.ndarray:
    """Return the index of the most anterior point within the mask, or no index if there is none."""
    for depth_mm in (TIP_SEARCH_MM, np.inf):
        near = np.flatnonzero(anterior_mm >= anterior_mm.max(initial=-np.inf) - depth_mm)
        within = near[tract.mask.sample(tract.streamlines.points[near], order=0) > 0]
        if len(within):
            return within[[anterior_mm[within].argmax()]]
    return within


@njit(cache=True, nogil=True)
def _mark(points: np.ndarray, offsets: np.ndarray, tolerance_mm: float, max_step_mm: float, keep: np.ndarray) -> None:
    """Mark the points to keep, making each step as long as it can be."""
    for line in range(len(offsets) - 1):
        start, last = offsets[line], offsets[line + 1] - 1
        keep[start] = keep[last] = True
        for end in range(start + 2, last + 1):
            if keep[end - 1] or not _can_step(points, start, end, tolerance_mm, max_step_mm):
                start = end - 1
                keep[start] = True


@njit(cache=True, nogil=True)
def _can_step(points: np.ndarray, start: int, end: int, tolerance_mm: float, max_step_mm: float) -> bool:
    x, y, z = points[start, 0], points[start, 1], points[start, 2]
    dx, dy, dz = points[end, 0] - x, points[end, 1] - y, points[end, 2] - z
    squared_length = dx * dx + dy * dy + dz * dz
    if not 0 < squared_length <= max_step_mm**2:
        return False
    for index in range(start + 1, end):
        px, py, pz = points[index, 0] - x, points[index, 1] - y, points[index, 2] - z
        along = min(max((px * dx + py * dy + pz * dz) / squared_length, 0.0), 1.0)
        if (px - along * dx) ** 2 + (py - along * dy) ** 2 + (pz - along * dz) ** 2 > tolerance_mm**2:
            return False
    return True
