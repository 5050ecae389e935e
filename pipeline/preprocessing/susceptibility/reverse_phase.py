"""Estimates susceptibility distortion from b0 images of opposite phase encoding, the job of FSL's topup."""

from dataclasses import dataclass

import numpy as np

from pipeline.image import Image, transform
from pipeline.preprocessing.registration.distortion import Distortion
from pipeline.preprocessing.registration.masks import dilate, estimate_bias_field, points_in, rough_brain_mask
from pipeline.preprocessing.registration.rigid import Target, intensity_features, register
from pipeline.preprocessing.registration.spline import Spline, inside
from pipeline.preprocessing.susceptibility.unwarp import ImagePair, Level, Warp, refine

LEVELS = (
    Level(knots_mm=20, points_mm=8, blur_mm=5.0, stiffness=0.004, iterations=6),
    Level(knots_mm=10, points_mm=5, blur_mm=2.5, stiffness=0.008, iterations=5),
    Level(knots_mm=6, points_mm=3.5, blur_mm=1.0, stiffness=0.012, iterations=5),
)
# This margin includes the orbits, and wherever distortion displaced the brain's edge.
AROUND_BRAIN_MM = 30.0


@dataclass(frozen=True, eq=False)
class Pairing:
    """The distortion and motion between two images, on the assumption that their phase encoding is opposite."""

    distortion: Distortion | None
    shift_mm: float  # its standard deviation over the brain: next to nothing if they are distorted alike
    moved_mm: float  # the head's move between the two
    correlation: float  # once unwarped
    gain: float  # the factor that brings the second image's signal to the first's


def estimate_from_pair(
    b0: Image, other: Image, brain: Image, axis: int, readout_ratio: float, levels: int = len(LEVELS)
) -> Pairing:
    """Return the distortion of `b0` along the voxel axis `axis`, taking `other` to have the opposite polarity.

    `readout_ratio` is the size of the other's distortion over that of `b0`. Fewer `levels` give a quicker, coarser
    estimate. If the images hardly overlap or hold no signal, the distortion is None and the correlation 0.
    """
    points = points_in(brain, 20000)
    matrix = _rough_pose(b0, other, brain)
    points = points[inside(other.grid, transform(matrix, points))]
    ours, theirs = b0.sample(points), other.sample(transform(matrix, points))
    if len(points) < 1000 or min(np.median(ours), np.median(theirs)) <= 0:
        return Pairing(None, 0.0, 0.0, 0.0, 1.0)
    level = estimate_bias_field(b0, brain)
    level_there = Image(level.data, matrix @ level.affine).sample(other.grid.points(), outside=None)
    direction = b0.affine[:3, axis] / b0.grid.spacing_mm[axis]
    comparison = ImagePair(
        [b0.with_data(b0.data / level.data)],
        [other.with_data(_match_histogram(other.data, theirs, ours) / level_there)],
        dilate(brain, AROUND_BRAIN_MM),
        axis,
        -readout_ratio * direction,
    )
    warp = Warp(None, matrix)
    for stage in LEVELS[:levels]:
        warp = refine(warp, comparison, stage)
    assert warp.distortion
    displacement, jacobian = warp.distortion.at(points)
    moved = transform(warp.to_partner, points)
    unwarped = Spline.blurred(b0, 2.0).at(points + displacement) * jacobian
    partner = Spline.blurred(other, 2.0).at(moved - readout_ratio * displacement) * (1 - readout_ratio * (jacobian - 1))
    return Pairing(
        warp.distortion,
        shift_mm=float(np.std(displacement @ direction)),
        moved_mm=float(np.linalg.norm(moved - (1 + readout_ratio) * displacement - points, axis=1).mean()),
        correlation=float(np.corrcoef(unwarped, partner)[0, 1]),
        gain=float(np.median(unwarped / np.maximum(partner, 1e-6 * partner.max()))),
    )


def _rough_pose(b0: Image, other: Image, brain: Image) -> np.ndarray:
    points = points_in(dilate(brain, 8.0), 4000)
    target = Target(points, intensity_features(Spline.blurred(b0, 5.0).at(points)))
    starts = [np.eye(4)]
    if (body := rough_brain_mask(other)).data.any():
        starts.append(np.eye(4))
        starts[1][:3, 3] = body.occupied_points().mean(axis=0) - brain.occupied_points().mean(axis=0)
    channels = [Spline.blurred(other, 5.0)]
    return max((register(target, channels, start) for start in starts), key=lambda fit: fit.explained).matrix


def _match_histogram(data: np.ndarray, own: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Map `data` so that `own` gets the quantiles of `wanted`, since echo time and receiver gain change contrast."""
    before, after = np.quantile([own, wanted], [0.25, 0.5, 0.75, 0.9, 0.97], axis=1).T
    return np.interp(data, [0, *before, 100 * before[-1]], [0, *after, 100 * after[-1]]).astype(np.float32)
