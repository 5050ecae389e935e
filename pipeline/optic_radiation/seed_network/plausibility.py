"""Tests whether a mask on a slab could be an optic tract. The network's output and its labels face the same test."""

import numpy as np
from scipy import ndimage

from pipeline.diffusion.sphere import harmonics
from pipeline.optic_radiation.seed_network.slab import FOD_CHANNELS, FOD_GAIN, mni_grid, seed_window

# A tract 4 mm thick fills about 200 voxels of the window, and an atrophic one a quarter of that.
VOXELS = (40, 500)
MIN_LENGTH_MM = 7  # along y; the window is 13 mm long
# The template's tract passes through this point, in this direction. The peduncle's middle is 8 mm away.
USUAL_POINT_MM = np.array([18.5, -10.5, -10.5])
USUAL_DIRECTION = np.array([0.62, -0.77, 0.15])
MAX_OFFSET_MM = 5.0
# The FOD along the tract, up to order 2. A healthy tract gives 0.2 to 0.3, and CSF or the peduncle almost 0.
MIN_AMPLITUDE = 0.06


class Implausible(Exception):
    """A mask cannot be an optic tract. The message says why, as a clause to follow "because"."""


def plausible_part(mask: np.ndarray, channels: np.ndarray) -> np.ndarray:
    """Return the largest component of `mask` in the seed's window. Raises `Implausible` if it is no optic tract."""
    components, count = ndimage.label(mask & seed_window(), np.ones((3, 3, 3)))
    if not count:
        raise Implausible("no tract was found")
    tract = components == 1 + np.bincount(components.ravel())[1:].argmax()
    points = mni_grid().to_world(np.argwhere(tract))
    if not VOXELS[0] <= len(points) <= VOXELS[1]:
        raise Implausible(f"the tract found was too {'small' if len(points) < VOXELS[0] else 'large'}")
    if np.ptp(points[:, 1]) + 1 < MIN_LENGTH_MM:
        raise Implausible("the tract found was too short")
    offset_mm = np.linalg.norm(np.cross(points.mean(axis=0) - USUAL_POINT_MM, USUAL_DIRECTION))
    if offset_mm > MAX_OFFSET_MM:
        raise Implausible(f"the tract found lay {offset_mm:.0f} mm from its usual place")
    if amplitude_along(tract, channels) < MIN_AMPLITUDE:
        raise Implausible("the diffusion data show no fibres along the tract found")
    return tract


def amplitude_along(tract: np.ndarray, channels: np.ndarray) -> float:
    """Return the mean FOD amplitude inside `tract`, along the optic tract's usual direction."""
    return float(harmonics(USUAL_DIRECTION[None])[0, :FOD_CHANNELS] @ channels[1:, tract].mean(axis=1) / FOD_GAIN)
