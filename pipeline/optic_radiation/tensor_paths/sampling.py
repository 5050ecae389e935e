"""Draws paths from one region to another. Positions are in voxels of the regions' grid, and a step is one voxel."""

from typing import NamedTuple

import numpy as np

from pipeline.core.streamlines import Streamlines
from pipeline.optic_radiation.tensor_paths.bingham import PRIOR_CONCENTRATION, Binghams
from pipeline.runtime.threads import in_threads
from pipeline.tracking.kernel import compiled

# What a voxel is to a path.
CLOSED, WHITE, GREY, LGN, CALCARINE = range(5)
MOST_STEPS = 300
# A path that is still in its first region after so many steps has set out the wrong way.
MOST_STEPS_AT_HOME = 12
HEADING_STEPS = 3
ATTEMPTS_PER_TASK = 5000
TASKS_PER_ROUND = 8
# Paths are drawn as if no direction were surer than this. At the score's own 4° they would all follow the stronger
# bundle wherever two share a voxel, and the score would have no others to judge.
SHARPEST_CONCENTRATION = float(1 / np.sin(np.radians(14)) ** 2)


class SamplingGrid(NamedTuple):
    kinds: np.ndarray
    rows: np.ndarray  # each open voxel's row of the model
    grey_steps: int  # a path is lost with more than these in grey matter or fluid


def starts_within(mask: np.ndarray) -> np.ndarray:
    """Rows of a voxel and a heading. With no heading, each attempt draws one."""
    return np.pad(np.argwhere(mask), ((0, 0), (0, 3))).astype(np.float32)


def starts_like(paths: Streamlines) -> np.ndarray:
    first = paths.points[paths.offsets[:-1]]
    headings = paths.points[paths.offsets[:-1] + HEADING_STEPS] - first
    return np.hstack([np.rint(first), headings / np.linalg.norm(headings, axis=1, keepdims=True)])


def sample_paths(
    ground: SamplingGrid, model: Binghams, starts: np.ndarray, goal: int, wanted: int, attempts: int
) -> Streamlines:
    """From `starts` to the kind `goal`. Each task has its own random numbers, whatever the thread count."""

    def task(number: int) -> Streamlines:
        return Streamlines.packed(*_attempt(ground, model, starts, goal, np.random.default_rng([goal, number])))

    parts = [Streamlines.of([])]
    for first in range(0, attempts // ATTEMPTS_PER_TASK if len(starts) else 0, TASKS_PER_ROUND):
        parts += in_threads(task, range(first, first + TASKS_PER_ROUND))
        if sum(map(len, parts)) >= wanted:
            break
    return Streamlines.joined(parts).first(wanted)


@compiled
def _attempt(
    ground: SamplingGrid, model: Binghams, starts: np.ndarray, goal: int, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    points = np.empty((ATTEMPTS_PER_TASK * MOST_STEPS, 3), dtype=np.float32)
    counts = np.empty(ATTEMPTS_PER_TASK, dtype=np.int64)
    stored = kept = 0
    for _ in range(ATTEMPTS_PER_TASK):
        start = int(random.random() * len(starts))
        for axis in range(3):
            points[stored, axis] = starts[start, axis] + 0.98 * (random.random() - 0.5)
        counts[kept] = _walk(ground, model, points[stored:], starts[start, 3:], goal, random)
        if counts[kept]:
            stored, kept = stored + counts[kept], kept + 1
    return points[:stored].copy(), counts[:kept].copy()


@compiled
def _walk(
    ground: SamplingGrid, model: Binghams, path: np.ndarray, heading: np.ndarray, goal: int, random: np.random.Generator
) -> int:
    """Extend `path` from its first point. Gives its number of points, or 0 for a path that is lost.

    A step is drawn from the product of the voxel's Bingham density and the smoothness prior. Both are taken as
    Gaussian, so the product is one too, along the tensor's axes.
    """
    kinds, rows, grey_steps = ground
    axes, concentrations = model.axes, model.concentrations
    x, y, z = path[0, 0], path[0, 1], path[0, 2]
    dx, dy, dz = float(heading[0]), float(heading[1]), float(heading[2])
    if dx == dy == dz == 0:
        dx, dy, dz = random.standard_normal(), random.standard_normal(), random.standard_normal()
    for step in range(MOST_STEPS - 1):
        i, j, k = int(x + 0.5), int(y + 0.5), int(z + 0.5)
        kind = kinds[i, j, k]
        if kind == goal:
            return step + 1
        grey_steps -= kind == GREY
        if kind == CLOSED or grey_steps < 0 or (kind > GREY and step > MOST_STEPS_AT_HOME):
            return 0
        row, nx, ny, nz = rows[i, j, k], 0.0, 0.0, 0.0
        for axis in range(3):
            ax, ay, az = axes[row, 0, axis], axes[row, 1, axis], axes[row, 2, axis]
            variance = 0.5 / (PRIOR_CONCENTRATION + min(concentrations[row, axis], SHARPEST_CONCENTRATION))
            part = 2 * PRIOR_CONCENTRATION * variance * (dx * ax + dy * ay + dz * az)
            part += np.sqrt(variance) * random.standard_normal()
            nx, ny, nz = nx + part * ax, ny + part * ay, nz + part * az
        scale = 1 / np.sqrt(nx * nx + ny * ny + nz * nz)
        dx, dy, dz = nx * scale, ny * scale, nz * scale
        x, y, z = np.float32(x + dx), np.float32(y + dy), np.float32(z + dz)
        path[step + 1, 0], path[step + 1, 1], path[step + 1, 2] = x, y, z
    return 0
