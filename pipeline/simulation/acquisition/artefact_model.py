"""Draws the true motion, eddy currents, off-resonance, bias field and slice dropout of one study."""

import numpy as np
from scipy.spatial.transform import Rotation

from pipeline.image import Grid, Image, transform
from pipeline.simulation.geometry.placement import Placement
from pipeline.simulation.head import rigid

BRAIN_RADIUS_MM = 60.0  # turns a shift into the angle or shear that moves the brain about as far
JERK_CHANCE, JERK_SIZE = 0.08, 5.0  # a head drifts, and now and then jerks
DROPOUT_SLICE_FRACTION = 0.15
DROPOUT_GAIN = (0.1, 0.5)

# Off-resonance near air, as Gaussians in the template: centre, width in mm, and relative height.
AIR_SPACES = (
    ((0, 12, -36), 25, 0.7),  # the sphenoid sinus
    ((0, 42, -32), 16, 0.6),  # the ethmoid cells
    ((-52, -24, -38), 15, -0.8),  # the petrous bones
    ((52, -24, -38), 15, -0.8),
    ((-32, 18, -42), 14, 0.4),  # under the temporal poles
    ((32, 18, -42), 14, 0.4),
    ((0, -100, -15), 30, -0.25),  # what the shim leaves
)


def motions(count: int, rms_mm: float, brain: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return, for each volume, the rigid matrix from the head's first position to its position in that volume."""
    steps = rng.normal(size=(count, 6)) * np.where(rng.random((count, 1)) < JERK_CHANCE, JERK_SIZE, 1)
    walk = np.cumsum(steps, axis=0) + rng.normal(size=(count, 6))
    walk -= walk[0]
    turns, shifts, centre = walk[:, :3] / BRAIN_RADIUS_MM, walk[:, 3:], brain.mean(axis=0)
    moved = np.cross(turns[:, None], brain - centre) + shifts[:, None]
    size = rms_mm / np.sqrt((moved**2).sum(axis=-1).mean())
    return np.array(
        [rigid(Rotation.from_rotvec(size * t), size * s, centre) for t, s in zip(turns, shifts, strict=True)]
    )


def eddy_shifts(
    bvals: np.ndarray, bvecs: np.ndarray, rms_mm: float, brain: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Return, for each volume, the shift along y as coefficients of (x, y, z, 1). It is linear in the gradient."""
    # Each gradient coil mostly induces a field along its own axis.
    slopes = (np.diag(rng.choice([-1, 1], 3)) + rng.normal(0, 0.25, (3, 3))) / BRAIN_RADIUS_MM
    per_gradient = np.column_stack([slopes, rng.normal(0, 0.5, 3) - slopes @ brain.mean(axis=0)])
    coefficients = np.sqrt(bvals)[:, None] * bvecs @ per_gradient
    strongest = coefficients[bvals == bvals.max()]
    return coefficients * rms_mm / np.sqrt(((brain @ strongest[:, :3].T + strongest[:, 3]) ** 2).mean())


def susceptibility_shift(grid: Grid, placement: Placement, max_mm: float, rng: np.random.Generator) -> Image:
    """Return the shift along y that the air spaces cause, scaled so that its maximum size is `max_mm`."""
    points = grid.points()
    field = np.zeros(grid.shape, np.float32)
    for centre, width_mm, height in AIR_SPACES:
        at = placement.from_template(centre + rng.normal(0, 2, 3)).astype(np.float32)
        field += height * rng.uniform(0.75, 1.25) * np.exp(-((points - at) ** 2).sum(axis=-1) / (2 * width_mm**2))
    return Image(field * np.float32(max_mm / np.abs(field).max()), grid.affine)


def coil_gain(grid: Grid, spread: float, brain: np.ndarray, rng: np.random.Generator) -> Image:
    """Return a bias field that is brighter towards the coils and towards one side. It levels off outside the brain."""
    centre, tilt, bowl = brain.mean(axis=0), rng.normal(0, 0.6, 3), rng.uniform(0.5, 1.5, 3)

    def term(mm: np.ndarray, axis: int) -> np.ndarray:
        offset = np.tanh((mm - centre[axis]) / (1.5 * BRAIN_RADIUS_MM))
        return tilt[axis] * offset + bowl[axis] * offset**2

    in_brain = sum(term(brain[:, axis], axis) for axis in range(3))
    lines_mm = [transform(grid.affine, np.outer(np.arange(n), np.eye(3)[a]))[:, a] for a, n in enumerate(grid.shape)]
    x, y, z = (
        np.exp(spread * (term(mm, axis) - np.mean(in_brain) / 3) / np.std(in_brain)).astype(np.float32)
        for axis, mm in enumerate(lines_mm)
    )
    return Image(x[:, None, None] * y[:, None] * z, grid.affine)


def slice_gains(bvals: np.ndarray, slices: int, outliers: int, rng: np.random.Generator) -> np.ndarray:
    """Return each slice's gain (volumes, slices), with dropout in `outliers` of the weighted volumes.

    A jerk affects slices that were acquired in a row, which is every other slice. Raises `ValueError` if `outliers` is
    negative or exceeds the number of weighted volumes.
    """
    weighted = np.flatnonzero(bvals)
    if not 0 <= outliers <= len(weighted):
        raise ValueError(f"spoilt_volumes is {outliers}, and the protocol has {len(weighted)} weighted volumes")
    gains = np.ones((len(bvals), slices), np.float32)
    count = max(1, round(DROPOUT_SLICE_FRACTION * slices))
    for volume in rng.choice(weighted, outliers, replace=False):
        first = rng.integers(slices // 5, slices // 2)
        gains[volume, first : first + 2 * count : 2] = rng.uniform(*DROPOUT_GAIN, count)
    return gains
