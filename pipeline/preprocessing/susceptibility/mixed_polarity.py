"""Finds b0 volumes of opposite phase encoding inside what the headers call one series."""

from dataclasses import replace

import numpy as np

from pipeline.image import Image
from pipeline.preprocessing.registration.masks import points_in
from pipeline.preprocessing.registration.spline import blur
from pipeline.preprocessing.series import DiffusionSeries
from pipeline.preprocessing.susceptibility.reverse_phase import estimate_from_pair

# Within the brain, b0 volumes of one polarity correlate better than this unless the head moved.
_SAME_POLARITY_CORRELATION = 0.9
# The standard deviation of the shift between opposite polarities is 0.9 mm or more on real heads.
OPPOSITE_SHIFT_MM = 0.6
_UNWARPED_CORRELATION = 0.85
_POINTS, _BLUR_MM = 5000, 1.5


def opposite_b0s(series: DiffusionSeries, brain: Image) -> np.ndarray:
    """Return a mask of the b0 volumes that are distorted in the opposite way to the first b0."""
    opposite, b0s = np.zeros(len(series.scan.bvals), bool), np.flatnonzero(series.scan.is_b0)
    if len(b0s) < 2:
        return opposite
    points = points_in(brain, _POINTS)
    signal = np.array([blur(series.volume(index), _BLUR_MM).sample(points) for index in b0s])
    if not signal.std(axis=1).all():
        return opposite
    correlations = np.corrcoef(signal)
    rival = int(np.argmin(correlations[0]))
    if correlations[0, rival] < _SAME_POLARITY_CORRELATION:
        pairing = estimate_from_pair(
            series.volume(b0s[0]), series.volume(b0s[rival]), brain, series.phase_axis, 1.0, levels=2
        )
        if pairing.shift_mm > OPPOSITE_SHIFT_MM and pairing.correlation > _UNWARPED_CORRELATION:
            opposite[b0s] = correlations[rival] > correlations[0]
    return opposite


def b0s_as_series(series: DiffusionSeries, chosen: np.ndarray, name: str) -> DiffusionSeries:
    """Return some b0 volumes as a series without a polarity, since the recorded one may belong to the others."""
    scan = series.scan
    image = scan.image.with_data(scan.image.data[..., chosen])
    return DiffusionSeries.of(
        replace(scan, image=image, bvals=scan.bvals[chosen], bvecs=scan.bvecs[chosen], phase_sign=None, name=name)
    )
