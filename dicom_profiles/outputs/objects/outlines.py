"""Traces a slice of a mask as closed outlines, in which each hole is reached through a keyhole."""

import numpy as np
from contourpy import FillType, contour_generator
from scipy.spatial import KDTree

# An outline runs 0.45 of a pixel beyond the outer pixels' centres. Readers that test the centres, and readers that
# round each point to a pixel, then both get the mask back. At one half the latter would widen it.
LEVEL = 0.55
# From each point of a hole. The smallest outline has this many points.
MOUTHS_TRIED = 4
# In pixels, and far more than the rounding of the coordinates.
CLEARANCE = 0.03


def outlines_of(pixels: np.ndarray) -> list[np.ndarray]:
    """Return an outline, as (column, row) points, of each connected part of a boolean slice."""
    rows, columns = (np.flatnonzero(pixels.any(axis=axis)) for axis in (1, 0))
    if not len(rows):
        return []
    part = np.pad(pixels[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1], 1).astype(float)
    outlines = []
    for points, starts in zip(*contour_generator(z=part, fill_type=FillType.OuterOffset).filled(LEVEL, 2), strict=True):
        outer, *holes = (ring[:-1] for ring in np.split(points, starts[1:-1]))
        outlines.append(_corners(_with_keyholes(outer, holes)) + np.array([columns[0] - 1, rows[0] - 1]))
    return outlines


def _with_keyholes(outline: np.ndarray, holes: list[np.ndarray]) -> np.ndarray:
    """Join each hole to the outline by a short channel without width. The nearest hole goes first."""
    while holes:
        tree = KDTree(outline)
        hole = holes.pop(int(np.argmin([tree.query(hole)[0].min() for hole in holes])))
        lengths, mouths = tree.query(hole, k=MOUTHS_TRIED)
        channels = [(end, mouths[end, k]) for end, k in (divmod(i, MOUTHS_TRIED) for i in lengths.argsort(axis=None))]
        end, mouth = next((c for c in channels if _misses_centres(hole[c[0]], outline[c[1]])), channels[0])
        ring = np.roll(hole, -end, axis=0)
        outline = np.concatenate([outline[: mouth + 1], ring, ring[:1], outline[mouth:]])
    return outline


def _misses_centres(start: np.ndarray, end: np.ndarray) -> bool:
    """Return whether a channel keeps clear of pixels' centres. Readers differ on whether one on it is inside."""
    points = np.linspace(start, end, int(np.linalg.norm(end - start) / CLEARANCE) + 2)
    return bool(np.linalg.norm(points - np.rint(points), axis=1).min() > CLEARANCE)


def _corners(outline: np.ndarray) -> np.ndarray:
    """Leave out the points at which the outline runs straight on."""
    before, after = outline - np.roll(outline, 1, axis=0), np.roll(outline, -1, axis=0) - outline
    turns = abs(before[:, 0] * after[:, 1] - before[:, 1] * after[:, 0]) > 1e-9
    return outline[turns | (np.sum(before * after, axis=1) < 0)]
