"""Measures how near a plan comes to one mask, and how much of it the plan takes."""

from dataclasses import dataclass

import numpy as np

from pipeline.image import Image
from pipeline.planning.shapes import FACE, Plan

# The voxels that a plan may reach share this many random points, which gives the overlap to about 1%.
OVERLAP_SAMPLES = 200_000
SAMPLES_PER_VOXEL = (4, 1000)
# One voxel in this many is measured first. That bounds the search, which is slow for distant voxels.
FIRST_PASS_STRIDE = 64


@dataclass(frozen=True, eq=False)
class Approach:
    """A plan's closest approach to a mask."""

    distance_mm: float  # to the nearest voxel's centre, and zero if the plan enters any voxel
    overlap_ml: float
    enters: bool
    on_mask: np.ndarray  # the nearest point of the mask, or the middle of the overlap
    on_plan: np.ndarray


def approach_to(plan: Plan, mask: Image) -> Approach:
    """Return the closest approach of the plan to a boolean mask that is not empty."""
    centres = mask.occupied_points()
    # A voxel whose centre is further from the plan than its own diagonal is wholly outside it.
    reach_mm = float(np.linalg.norm(mask.grid.spacing_mm))
    bound_mm = plan.distances_mm(centres[::FIRST_PASS_STRIDE]).min()
    distances_mm = plan.distances_mm(centres, max(bound_mm, reach_mm) + 0.01)
    taken, overlap_mm3 = _overlap(plan, centres[distances_mm <= reach_mm], mask)
    shared = taken if len(taken) else plan.probes[mask.sample(plan.probes, order=0)]
    if len(shared):
        middle = shared[np.linalg.norm(shared - shared.mean(axis=0), axis=1).argmin()]
        return Approach(0.0, overlap_mm3 / 1000, True, middle, middle)
    nearest = centres[distances_mm.argmin()]
    return Approach(float(distances_mm.min()), 0.0, False, nearest, plan.nearest_to(nearest))


def _overlap(plan: Plan, centres: np.ndarray, mask: Image) -> tuple[np.ndarray, float]:
    """Return points that lie both in the plan and in the voxels at `centres`, and the volume that they stand for.

    The points are random, with a fixed seed, because a lattice misjudges a thin path that runs along it.
    """
    each = int(np.clip(OVERLAP_SAMPLES // max(len(centres), 1), *SAMPLES_PER_VOXEL))
    offsets = np.random.default_rng(0).uniform(-FACE, FACE, (len(centres), each, 3)) @ mask.affine[:3, :3].T
    points = (centres[:, None] + offsets).reshape(-1, 3)
    taken = points[plan.holds(points)]
    return taken, len(taken) / each * mask.grid.voxel_mm3
