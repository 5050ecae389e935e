"""Streamlines as courses of equally many points, so that they can be compared and averaged."""

import numpy as np

from pipeline.core.streamlines import Streamlines


def resample_streamlines(streamlines: Streamlines, points: int) -> np.ndarray:
    """An array (streamlines, points, 3), from end to end. Every method takes even steps, so the points are even."""
    places = streamlines.offsets[:-1, None] + np.linspace(0, 1, points) * (streamlines.counts[:, None] - 1)
    before, after = np.floor(places).astype(int), np.ceil(places).astype(int)
    share = (places - before)[..., None]
    return (1 - share) * streamlines.points[before] + share * streamlines.points[after]


def resample_line(line: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """The points at these shares of a line's length."""
    travelled = np.concatenate([[0], np.cumsum(np.linalg.norm(np.diff(line, axis=0), axis=1))])
    return np.column_stack([np.interp(shares * travelled[-1], travelled, axis) for axis in line.T])


def subsample(streamlines: Streamlines, most: int) -> Streamlines:
    """At most so many, taken evenly from all."""
    stride = -(-len(streamlines) // most)
    return Streamlines.of([streamlines[index] for index in range(0, len(streamlines), max(stride, 1))])
