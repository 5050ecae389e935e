"""Samples ConTrack's paths from one ROI to another. Positions are in voxels of the ROIs' grid; a step is one voxel."""

from typing import NamedTuple

import numpy as np

from pipeline.core.streamlines import Streamlines
from pipeline.image import Space
from pipeline.numerics.jit import compiled
from pipeline.optic_radiation.tensor_paths.bingham import PRIOR_CONCENTRATION, Binghams
from pipeline.runtime.threads import in_threads

# A voxel's label says what a path may do there: nothing, pass freely (white matter), pass for a few steps (grey matter
# or CSF), or start and end. The goal's value seeds the random numbers, so the order is fixed.
BLOCKED_VOXEL, OPEN_VOXEL, LIMITED_VOXEL, LGN_VOXEL, CALCARINE_VOXEL = range(5)
MAX_STEPS = 300
# A path that is still in its start ROI after so many steps has set out the wrong way.
MAX_STEPS_IN_START_ROI = 12
HEADING_STEPS = 3
ATTEMPTS_PER_TASK = 5000
TASKS_PER_ROUND = 8
# Paths are drawn as if no direction were surer than this. At the score's own 4° they would all follow the stronger
# bundle wherever two share a voxel, and the score would have no others to judge.
MAX_CONCENTRATION = float(1 / np.sin(np.radians(14)) ** 2)


class SamplingGrid(NamedTuple):
    """The label of each voxel, and its row of the Bingham model."""

    labels: np.ndarray
    rows: np.ndarray  # each open voxel's row of the model
    limited_steps: int  # a path is rejected after more than this many steps in grey matter or CSF


def starts_within(mask: np.ndarray) -> np.ndarray:
    """Return a start for each voxel of `mask`: a row of its indices and a zero heading, which each attempt draws."""
    return np.pad(np.argwhere(mask), ((0, 0), (0, 3))).astype(np.float32)


def starts_like(paths: Streamlines) -> np.ndarray:
    """Return the first voxel and the initial heading of each path, as starts for more paths."""
    first = paths.points[paths.offsets[:-1]]
    headings = paths.points[paths.offsets[:-1] + HEADING_STEPS] - first
    return np.hstack([np.rint(first), headings / np.linalg.norm(headings, axis=1, keepdims=True)])


def sample_paths(
    grid: SamplingGrid, model: Binghams, starts: np.ndarray, goal: int, wanted: int, attempts: int
) -> Streamlines:
    """Return up to `wanted` paths, in voxel space, from `starts` to the voxels labelled `goal`.

    Each task has its own random numbers, so the paths do not depend on the thread count.
    """

    def task(number: int) -> Streamlines:
        points, counts = _attempt(grid, model, starts, goal, np.random.default_rng([goal, number]))
        return Streamlines.packed(points, counts, Space.VOXEL)

    parts = [Streamlines.of([], Space.VOXEL)]
    for first in range(0, attempts // ATTEMPTS_PER_TASK if len(starts) else 0, TASKS_PER_ROUND):
        parts += in_threads(task, range(first, first + TASKS_PER_ROUND))
        if sum(map(len, parts)) >= wanted:
            break
    return Streamlines.joined(parts).first(wanted)


@compiled
def _attempt(
    grid: SamplingGrid, model: Binghams, starts: np.ndarray, goal: int, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    points = np.empty((ATTEMPTS_PER_TASK * MAX_STEPS, 3), dtype=np.float32)
    counts = np.empty(ATTEMPTS_PER_TASK, dtype=np.int64)
    stored = kept = 0
    for _ in range(ATTEMPTS_PER_TASK):
        start = int(random.random() * len(starts))
        for axis in range(3):
            points[stored, axis] = starts[start, axis] + 0.98 * (random.random() - 0.5)
        counts[kept] = _walk(grid, model, points[stored:], starts[start, 3:], goal, random)
        if counts[kept]:
            stored, kept = stored + counts[kept], kept + 1
    return points[:stored].copy(), counts[:kept].copy()


@compiled
def _walk(
    grid: SamplingGrid, model: Binghams, path: np.ndarray, heading: np.ndarray, goal: int, random: np.random.Generator
) -> int:
    """Extend `path` from its first point. Return its number of points, or 0 if it is rejected.

    A step is drawn from the product of the voxel's Bingham density and the smoothness prior. Both are taken as
    Gaussian, so the product is one too, along the tensor's axes.
    """
    labels, rows, limited_steps = grid
    axes, concentrations = model.axes, model.concentrations
    x, y, z = path[0, 0], path[0, 1], path[0, 2]
    dx, dy, dz = float(heading[0]), float(heading[1]), float(heading[2])
    if dx == dy == dz == 0:
        dx, dy, dz = random.standard_normal(), random.standard_normal(), random.standard_normal()
    for step in range(MAX_STEPS - 1):
        i, j, k = int(x + 0.5), int(y + 0.5), int(z + 0.5)
        label = labels[i, j, k]
        if label == goal:
            return step + 1
        limited_steps -= label == LIMITED_VOXEL
        if label == BLOCKED_VOXEL or limited_steps < 0 or (label > LIMITED_VOXEL and step > MAX_STEPS_IN_START_ROI):
            return 0
        row, nx, ny, nz = rows[i, j, k], 0.0, 0.0, 0.0
        for axis in range(3):
            ax, ay, az = axes[row, 0, axis], axes[row, 1, axis], axes[row, 2, axis]
            variance = 0.5 / (PRIOR_CONCENTRATION + min(concentrations[row, axis], MAX_CONCENTRATION))
            part = 2 * PRIOR_CONCENTRATION * variance * (dx * ax + dy * ay + dz * az)
            part += np.sqrt(variance) * random.standard_normal()
            nx, ny, nz = nx + part * ax, ny + part * ay, nz + part * az
        scale = 1 / np.sqrt(nx * nx + ny * ny + nz * nz)
        dx, dy, dz = nx * scale, ny * scale, nz * scale
        x, y, z = np.float32(x + dx), np.float32(y + dy), np.float32(z + dz)
        path[step + 1, 0], path[step + 1, 1], path[step + 1, 2] = x, y, z
    return 0
