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
LEAST_SPAN = 0.7


def section_areas_mm2(mask: Image, start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """On planes square to the mask's centre line, evenly spaced from the level of `start` to that of `end`."""
    points = mask.occupied_points()
    line = _centre_line(points, start, end)
    shares = (np.arange(PLANES) + 0.5) / PLANES
    normals = resample_line(line, shares + 0.01) - resample_line(line, shares - 0.01)
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    distances_mm = np.abs(points @ normals.T - np.sum(resample_line(line, shares) * normals, axis=1))
    return np.maximum(1 - distances_mm / HALF_THICKNESS_MM, 0).sum(axis=0) * mask.grid.voxel_mm3 / HALF_THICKNESS_MM


def area_measures(areas_mm2: np.ndarray) -> list[Measure]:
    summaries = (
        ("area_mean_mm2", "Mean area, planes 4 to 15", areas_mm2[MIDDLE].mean()),
        ("area_min_mm2", "Least area, planes 4 to 15", areas_mm2[MIDDLE].min()),
        ("area_end_mean_mm2", "Mean area, planes 16 to 18", areas_mm2[END].mean()),
        ("area_end_max_mm2", "Greatest area, planes 16 to 18", areas_mm2[END].max()),
    )
    return [Measure(key, label, round(value), "mm2") for key, label, value in summaries]


def area_profile(areas_mm2: np.ndarray) -> TractProfile:
    return TractProfile("area_mm2", "Cross-sectional area", "mm2", tuple(round(area) for area in areas_mm2))


def _centre_line(points: np.ndarray, start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """A smooth curve through the middle of the points that lie between the two levels."""
    along = (points - start) @ (end - start) / np.sum((end - start) ** 2)
    between = (along >= 0) & (along <= 1)
    shares = np.linspace(0, 1, 100)
    if not between.any() or np.ptp(along[between]) < LEAST_SPAN:
        return np.linspace(start, end, len(shares))
    return np.column_stack([Polynomial.fit(along[between], c, CENTRE_LINE_DEGREE)(shares) for c in points[between].T])
