"""Tests whether the diffusion signal shows fibres along a line.

With a low cutoff a narrow tracking mask alone makes streamlines, and an FOD cannot be negative, so noise gives it
lobes. The test therefore goes back to the signal: fibres dim it for gradients along them, whereas noise is as likely to
brighten it.
"""

from itertools import pairwise

import numpy as np
from scipy import ndimage

from pipeline.core.scans import shells_of
from pipeline.cranial_nerves.recipe import Support
from pipeline.cranial_nerves.track import SAMPLE_SPACING_MM, CentreLine, Track
from pipeline.diffusion.sphere import zonal_harmonics
from pipeline.preparation import Preparation

WINDOW_MM = 5
# A fibre fraction must be this many standard errors above zero.
MIN_SIGNIFICANCE = 3.0
# Under this fraction of white matter's b0 signal there is air, bone or dephasing.
LOST_SIGNAL_FRACTION = 0.5


def fibre_fraction(preparation: Preparation, line: np.ndarray) -> tuple[np.ndarray, float]:
    """Return the fraction of a voxel that fibres along `line` fill at each of its points, and the standard error.

    It is the least-squares multiple of a single fibre's order-2 signal, beside a free mean for each shell. Fibres
    across the line count against it.
    """
    diffusion, white = preparation.diffusion, preparation.responses.white
    tangents = np.gradient(line, axis=0)
    tangents /= np.maximum(np.linalg.norm(tangents, axis=1, keepdims=True), 1e-9)
    _, shell = shells_of(diffusion.bvals)
    cosines = tangents @ diffusion.bvecs.T
    fibre = zonal_harmonics(cosines.ravel())[:, 1].reshape(cosines.shape) * white[shell, 1]
    for index in np.unique(shell):
        fibre[:, shell == index] -= fibre[:, shell == index].mean(axis=1, keepdims=True)
    power = np.sum(fibre**2, axis=1)
    fractions = np.sum(fibre * diffusion.sample(line), axis=1) / power
    voxels = max(WINDOW_MM / diffusion.voxel_mm, 1)
    error = _white_b0(preparation) / diffusion.snr / np.sqrt(voxels * power.mean())
    return ndimage.uniform_filter1d(fractions, round(WINDOW_MM / SAMPLE_SPACING_MM)), float(error)


def is_supported(preparation: Preparation, track: Track, rule: Support) -> np.ndarray:
    """Return, for each along-tract sample, whether streamlines reach it and the signal shows fibres there."""
    fractions, error = fibre_fraction(preparation, track.centre)
    imaged = preparation.diffusion.covers(track.centre)
    return track.reached & imaged & (fractions >= max(rule.least_share, MIN_SIGNIFICANCE * error))


def bridge_gaps(marks: np.ndarray, gap_mm: float) -> np.ndarray:
    """Return `marks` with the gaps of up to `gap_mm` between them filled."""
    filled, marked = marks.copy(), np.flatnonzero(marks)
    for before, after in pairwise(marked):
        filled[before:after] |= (after - before - 1) * SAMPLE_SPACING_MM <= gap_mm
    return filled


def why_unsupported(preparation: Preparation, centre_line: CentreLine, where: np.ndarray) -> str:
    """Return the likeliest reason, as a clause, that the samples marked by `where` have no support."""
    diffusion, points = preparation.diffusion, centre_line.points[where]
    if diffusion.covers(points).mean() < 0.7:
        return "it leaves the diffusion slab"
    b0 = diffusion.sample(points)[:, shells_of(diffusion.bvals)[1] == 0]
    if np.median(b0) < LOST_SIGNAL_FRACTION * _white_b0(preparation):
        return "the diffusion signal is lost"
    return "the diffusion data do not show its fibres"


def _white_b0(preparation: Preparation) -> float:
    return float(preparation.responses.white[0, 0] * zonal_harmonics(np.zeros(1))[0, 0])
