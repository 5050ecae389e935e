"""Cross-sectional areas on 18 planes across the tract (Renauld et al. 2016)."""

import numpy as np
from numpy.polynomial import Polynomial

from pipeline.image import Image
from pipeline.measures.centre_lines import resample_line
from pipeline.result import Measure, TractProfile

PLANES = 18
# Planes 4 to 15, and 16 to 18. The first three cut the thalamus and the loop lengthwise.
MIDDLE, END = slice(3, 15), slice(15, 18)
# Voxels count less with their distance from a plane, down to nothing at this one, which evens out their edges.
HALF_THICKNESS_MM = 2.0
CENTRE_LINE_DEGREE = 3
# A mask that covers less of the way than this is a fragment, and a curve through it would stray far beyond its ends.
MIN_SPAN = 0.7


def section_areas_mm2(mask: Image, start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """Return the mask's area on planes perpendicular to its centre line, evenly spaced from `start` to `end`.

    For a mask that `is_fragment`, the straight line between the two points serves as the centre line.
    """
    points = mask.occupied_points()
    line = _centre_line(points, start, end)
    fractions = (np.arange(PLANES) + 0.5) / PLANES
    normals = resample_line(line, fractions + 0.01) - resample_line(line, fractions - 0.01)
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    distances_mm = np.abs(points @ normals.T - np.sum(resample_line(line, fractions) * normals, axis=1))
    return np.maximum(1 - distances_mm / HALF_THICKNESS_MM, 0).sum(axis=0) * mask.grid.voxel_mm3 / HALF_THICKNESS_MM


def is_fragment(mask: Image, start: np.ndarray, end: np.ndarray) -> bool:
    """Return whether the mask covers too little of the way from `start` to `end` for a centre line to be fitted."""
    return _too_short(_positions_between(mask.occupied_points(), start, end)[0])


def area_measures(areas_mm2: np.ndarray) -> list[Measure]:
    """Return the measures that summarise the areas of the tract's middle and of its end."""
    summaries = (
        ("area_mean_mm2", "Mean area, planes 4 to 15", areas_mm2[MIDDLE].mean()),
        ("area_min_mm2", "Minimum area, planes 4 to 15", areas_mm2[MIDDLE].min()),
        ("area_end_mean_mm2", "Mean area, planes 16 to 18", areas_mm2[END].mean()),
        ("area_end_max_mm2", "Maximum area, planes 16 to 18", areas_mm2[END].max()),
    )
    return [Measure(key, label, round(value), "mm2") for key, label, value in summaries]


def area_profile(areas_mm2: np.ndarray) -> TractProfile:
    """Return the areas as a profile along the tract."""
    return TractProfile("area_mm2", "Cross-sectional area", "mm2", tuple(round(area) for area in areas_mm2))


def _centre_line(points: np.ndarray, start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """Return a smooth curve through the middle of the points between `start` and `end`, or a straight line."""
    along, between = _positions_between(points, start, end)
    fractions = np.linspace(0, 1, 100)
    if _too_short(along):
        return np.linspace(start, end, len(fractions))
    return np.column_stack([Polynomial.fit(along, c, CENTRE_LINE_DEGREE)(fractions) for c in between.T])


def _positions_between(points: np.ndarray, start: np.ndarray, end: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the positions, from 0 at `start` to 1 at `end`, of the points between the two, and those points."""
    along = (points - start) @ (end - start) / np.sum((end - start) ** 2)
    between = (along >= 0) & (along <= 1)
    return along[between], points[between]


def _too_short(along: np.ndarray) -> bool:
    return not len(along) or bool(np.ptp(along) < MIN_SPAN)
