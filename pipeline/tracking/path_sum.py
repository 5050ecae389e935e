"""The sum over all paths that leave one ROI anteriorly, turn once, and run back to another.

This is what probabilistic tracking would give with infinitely many streamlines, computed exactly on a lattice of
positions and directions. It is therefore smooth in the data, and resolves turns that one streamline in a billion takes.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from pipeline.core.streamlines import Streamlines
from pipeline.diffusion.sphere import harmonics, hemisphere
from pipeline.image import Grid, Image
from pipeline.runtime.threads import in_threads
from pipeline.tracking import path_kernel
from pipeline.tracking.path_kernel import PAD, Lattice, Sweep
from pipeline.tracking.recipe import Search

# About 15° apart. The axes are lateral, anterior and superior, so that a mirrored head gives the same sum.
DIRECTIONS = hemisphere(96)[:, [0, 2, 1]]
# A step is free along an FOD lobe that has this fraction of the amplitude typical of the patient's own fibres.
FREE_FRACTION = 0.5
TYPICAL_PERCENTILE = 75
# Along a weaker lobe, each millimetre multiplies a path's weight by the lobe's relative amplitude to this power.
SHARPNESS_PER_MM = 3.2
# As in tracking, a step's odds are relative to those of the other directions. This much always goes to stopping, so
# that a path dies out where no direction is good.
STOPPING_ODDS = 0.05
# A sampled path zigzags between the lattice's voxels. This many passes of smoothing remove the zigzag.
SMOOTHING_PASSES = 3


@dataclass(frozen=True, eq=False)
class PathSum:
    """The summed weights of all paths, on `grid`, whose axes run lateral, anterior and superior."""

    grid: Grid
    lattice: Lattice
    outward: Sweep  # from the start
    back: Sweep  # from the end
    reversals: np.ndarray  # the odds of each turn from an outward direction (column) onto a returning one (row)

    @cached_property
    def apexes(self) -> np.ndarray:
        """The summed weight of the paths whose most anterior point is in each voxel."""
        pairs = zip(self.outward.arriving, self.back.arriving, strict=True)
        sums = in_threads(lambda pair: np.einsum("dc,dc->c", self.reversals @ pair[0], pair[1], dtype=float), pairs)
        return np.array(sums).reshape(len(sums), -1, self.lattice.column).swapaxes(0, 1)[PAD:-PAD, :, :-PAD]

    def sample(self, apex_odds: np.ndarray, count: int, seed: int) -> Streamlines:
        """Draw `count` paths from start to end by their weight, with their apexes distributed as `apex_odds`."""
        random = np.random.default_rng(seed)
        odds = np.where(self.apexes > 0, apex_odds, 0).ravel()
        x, y, z = np.unravel_index(random.choice(len(odds), count, p=odds / odds.sum()), self.grid.shape)
        apexes = np.column_stack([y, (x + PAD) * self.lattice.column + z])
        voxels, counts = path_kernel.sample(self.lattice, self.outward, self.back, self.reversals, apexes, random)
        voxels += np.repeat(random.uniform(-0.5, 0.5, (count, 3)), counts, axis=0) - (PAD, 0, 0)
        return _smoothed(Streamlines.packed(self.grid.to_world(voxels), counts))


def sum_paths(search: Search, fods: Image, typical: np.ndarray, start: np.ndarray, end: np.ndarray) -> PathSum:
    """Sum the paths from the mask `start` to the mask `end`.

    `fods` holds spherical harmonics in its own voxel axes, on a 1 mm grid, and zeros where no path may go. The mask
    `typical` marks the white matter whose amplitudes count as strong.
    """
    basis = harmonics(DIRECTIONS).astype(np.float32)
    free_amplitude = FREE_FRACTION * np.percentile((fods.data[typical] @ basis.T).max(axis=1), TYPICAL_PERCENTILE)
    basis /= max(free_amplitude, 1e-3)
    turns, reversals = (_turn_odds(sign * DIRECTIONS @ DIRECTIONS.T, search.turn_degrees) for sign in (1, -1))
    total = (turns + reversals).sum(axis=1).mean()
    turns, reversals = turns / total, reversals / total

    def step_odds(coefficients: np.ndarray) -> np.ndarray:
        squares = np.maximum(basis @ coefficients.T, np.float32(0.04)) ** 2
        odds = (1 + 1 / squares**2) ** np.float32(-SHARPNESS_PER_MM * search.step_mm / 4)
        return odds * coefficients.any(axis=1) / ((turns + reversals) @ odds + np.float32(STOPPING_ODDS))

    weights = np.array(in_threads(step_odds, _by_slice(fods.data)))
    lattice = Lattice(weights, turns, DIRECTIONS * search.step_mm, fods.data.shape[2] + PAD)
    # Softened, so that the sum does not depend on where an ROI's border falls among the voxels.
    sources = [_by_slice(ndimage.gaussian_filter(mask.astype(np.float32), 0.5)) for mask in (start, end)]
    outward, back = in_threads(lambda source: Sweep(source, *path_kernel.sweep(lattice, source)), sources)
    return PathSum(fods.grid, lattice, outward, back, reversals * (DIRECTIONS @ search.turn_towards > 0))


def _turn_odds(cosines: np.ndarray, turn_degrees: float) -> np.ndarray:
    """Return odds that are nearly even within a cone, so that no radius of turn is preferred, and fall fast beyond."""
    odds = np.exp(-0.5 * (np.degrees(np.arccos(np.clip(cosines, -1, 1))) / turn_degrees) ** 4)
    return np.where(odds > 1e-5, odds, 0).astype(np.float32)


def _by_slice(volume: np.ndarray) -> np.ndarray:
    padded = np.pad(volume, [(PAD, PAD), (0, 0), (0, PAD), *[(0, 0)] * (volume.ndim - 3)]).swapaxes(0, 1)
    return np.ascontiguousarray(padded.reshape(len(padded), -1, *volume.shape[3:]))


def _smoothed(paths: Streamlines) -> Streamlines:
    points, inner = paths.points.copy(), np.ones(len(paths.points), dtype=bool)
    inner[paths.offsets[:-1]] = inner[paths.offsets[1:] - 1] = False
    for _ in range(SMOOTHING_PASSES):
        points[1:-1] += inner[1:-1, None] * (points[:-2] + points[2:] - 2 * points[1:-1]) / 4
    return Streamlines(points, paths.offsets, paths.space)
