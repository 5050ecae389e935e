"""Resamples streamlines and centre lines, so that they can be compared and averaged."""

import numpy as np

from pipeline.core.streamlines import Streamlines


def resample_streamlines(streamlines: Streamlines, points: int) -> np.ndarray:
    """Return an array (streamlines, points, 3) of evenly spaced points from end to end of each streamline.

    Every method takes even steps, so this interpolates by index and measures no arc length. dipy's
    `set_number_of_points` does, and would move the points slightly where a streamline's last step is short.
    """
    places = streamlines.offsets[:-1, None] + np.linspace(0, 1, points) * (streamlines.counts[:, None] - 1)
    before, after = np.floor(places).astype(int), np.ceil(places).astype(int)
    fraction = (places - before)[..., None]
    return (1 - fraction) * streamlines.points[before] + fraction * streamlines.points[after]


def resample_line(line: np.ndarray, fractions: np.ndarray) -> np.ndarray:
    """Return the points at these fractions of a line's length."""
    return points_along(line, fractions * arc_lengths(line)[-1])


def points_along(line: np.ndarray, distances: np.ndarray) -> np.ndarray:
    """Return the points at these distances along a line. dipy resamples only evenly, from end to end."""
    travelled = arc_lengths(line)
    return np.column_stack([np.interp(distances, travelled, axis) for axis in line.T])


def arc_lengths(line: np.ndarray) -> np.ndarray:
    """Return the distance along a line from its first point to each of its points."""
    return np.concatenate([[0], np.cumsum(np.linalg.norm(np.diff(line, axis=0), axis=1))])


def subsample(streamlines: Streamlines, maximum: int) -> Streamlines:
    """Return at most `maximum` of the streamlines, taken evenly from all of them."""
    stride = -(-len(streamlines) // maximum)
    return Streamlines.of(
        [streamlines[index] for index in range(0, len(streamlines), max(stride, 1))], streamlines.space
    )


def mean_length_mm(streamlines: Streamlines) -> float:
    """Return the mean length of the streamlines, of which there must be at least one."""
    steps_mm = np.linalg.norm(np.diff(streamlines.points, axis=0), axis=1)
    between_streamlines_mm = steps_mm[streamlines.offsets[1:-1] - 1]
    return float(steps_mm.sum(dtype=float) - between_streamlines_mm.sum(dtype=float)) / len(streamlines)
