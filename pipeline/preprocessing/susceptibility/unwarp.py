"""Solves for the smooth shift along the phase-encoding axis, and the rigid motion, that make two images agree.

One solver serves two cases. A reversed series is shifted the opposite way (Chang and Fitzpatrick 1992; Andersson et al.
2003), and an image predicted from the T1 is not shifted at all. The shift is a cubic B-spline, found by Gauss-Newton
with conjugate gradients.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.interpolate import BSpline
from scipy.sparse.linalg import LinearOperator, cg

from pipeline.image import Grid, Image, transform
from pipeline.numerics.separable import along_each_axis
from pipeline.preprocessing.registration.distortion import JACOBIAN_LIMITS, Distortion
from pipeline.preprocessing.registration.rigid import HEAD_RADIUS_MM, rigid_matrix, rigid_slopes
from pipeline.preprocessing.registration.spline import Spline, inside

GRADIENT_STEPS = 20
# A difference of this fraction of the tissue's signal has half weight, which discounts what only one image shows.
HALF_WEIGHT_DIFFERENCE = 0.3
# Two series differ in gain and contrast over distances like this, which a false Jacobian would otherwise explain.
GAIN_KNOTS_MM = 8.0


@dataclass(frozen=True)
class Level:
    """The settings of one level of the coarse-to-fine search."""

    knots_mm: float
    points_mm: float  # spacing of the compared points across the phase-encoding axis
    blur_mm: float
    stiffness: float  # the cost of the shift's squared slope, against squared differences in units of tissue signal
    iterations: int


@dataclass(frozen=True, eq=False)
class ImagePair:
    """The distorted images and the partners that they should match, each pair scaled so that tissue is about 1."""

    distorted: Sequence[Image]
    partners: Sequence[Image]
    mask: Image  # boolean, on the grid of the distorted images
    axis: int  # of phase encoding, on that grid
    partner_shift: np.ndarray  # the partners' displacement for 1 mm of shift: zero if they are undistorted


@dataclass(frozen=True, eq=False)
class Warp:
    """An estimate of the distortion, and of the rigid motion from the distorted images to their partners."""

    distortion: Distortion | None
    to_partner: np.ndarray  # rigid


def refine(warp: Warp, comparison: ImagePair, level: Level) -> Warp:
    """Return `warp` improved by the Gauss-Newton iterations of one level."""
    problem = _Problem(comparison, level)
    knots = problem.knots
    start = np.zeros(knots.shape)
    if warp.distortion:
        start = warp.distortion.shift_mm.at(knots.points().reshape(-1, 3)).reshape(knots.shape)
    shifts, matrix = Spline.through(Image(start, knots.affine)).coefficients, warp.to_partner
    state = problem.linearised(shifts, matrix)
    for _ in range(level.iterations):
        shift_step, pose_step = problem.step(state, shifts)
        for step_size in (1.0, 0.4, 0.1):
            move = rigid_matrix(step_size * pose_step / np.repeat([1, HEAD_RADIUS_MM], 3), problem.centre)
            trial = (shifts + step_size * shift_step).astype(np.float32), matrix @ move
            trial_state = problem.linearised(*trial)
            if trial_state.cost < state.cost:
                (shifts, matrix), state = trial, trial_state
                break
        else:
            break
    return Warp(Distortion(Spline(shifts, knots.affine), problem.direction), matrix)


@dataclass(frozen=True, eq=False)
class _State:
    """The cost, and at each pair and point the weighted difference and its derivatives."""

    cost: float
    differences: np.ndarray
    by_gain: np.ndarray
    by_shift: np.ndarray
    by_jacobian: np.ndarray
    by_pose: np.ndarray


class _Problem:
    def __init__(self, comparison: ImagePair, level: Level) -> None:
        grid, axis = comparison.mask.grid, comparison.axis
        extent_mm = (np.array(grid.shape) - 1) * grid.spacing_mm
        apart_mm = np.maximum(np.where(np.arange(3) == axis, 0.5, 1) * level.points_mm, grid.spacing_mm)
        lattice = _centred_grid(grid, (extent_mm // apart_mm).astype(int) + 1, apart_mm)
        self.knots, gain_knots = (
            _centred_grid(grid, (extent_mm // mm).astype(int) + 4, np.full(3, mm))
            for mm in (level.knots_mm, max(level.knots_mm, GAIN_KNOTS_MM))
        )
        self.direction = grid.affine[:3, axis] / grid.spacing_mm[axis]
        points = lattice.points()
        self.used = comparison.mask.sample(points, order=0, outside=None)
        self.points = points[self.used].astype(np.float64)
        self.centre = self.points.mean(axis=0)
        self.bases = [_basis(lattice, self.knots, a, 0) for a in range(3)]
        self.slope_bases = [_basis(lattice, self.knots, a, int(a == axis)) for a in range(3)]
        self.gain_bases = [_basis(lattice, gain_knots, a, 0) for a in range(3)]
        self.stiffness = np.float32(level.stiffness * level.knots_mm / lattice.voxel_mm3)
        self.distorted = [Spline.blurred(image, level.blur_mm) for image in comparison.distorted]
        self.partners = [Spline.blurred(image, level.blur_mm) for image in comparison.partners]
        self.partner_shift = comparison.partner_shift

    def linearised(self, shifts: np.ndarray, matrix: np.ndarray) -> _State:
        shift, slope = self._spread(self.bases, shifts), self._spread(self.slope_bases, shifts)
        here = self.points + shift[:, None] * self.direction
        there = transform(matrix, self.points) + shift[:, None] * self.partner_shift
        opposed = np.float32(np.linalg.norm(self.partner_shift))
        jacobian, partner_jacobian = (np.maximum(1 + k * slope, JACOBIAN_LIMITS[0]) for k in (1, -opposed))
        seen = inside(self.distorted[0].grid, here) & inside(self.partners[0].grid, there)
        arms = ((self.points - self.centre) / HEAD_RADIUS_MM).astype(np.float32)
        cost, rows = float(self.stiffness * np.vdot(shifts, _roughness(shifts))), []
        for distorted, partner in zip(self.distorted, self.partners, strict=True):
            (a, a_slopes), (b, b_slopes) = distorted.with_slopes(here), partner.with_slopes(there)
            level = (a * jacobian + b * partner_jacobian) * seen / 2
            difference = self._gain_remover(level)((a * jacobian - b * partner_jacobian) * seen)
            excess = (difference / HALF_WEIGHT_DIFFERENCE) ** 2
            cost += HALF_WEIGHT_DIFFERENCE**2 * float(np.log1p(excess).sum(dtype=np.float64))
            weight = seen / np.sqrt(1 + excess)
            by_shift = a_slopes @ self.direction * jacobian - b_slopes @ self.partner_shift * partner_jacobian
            by_pose = rigid_slopes(arms, b_slopes @ matrix[:3, :3].astype(np.float32)).T * -partner_jacobian
            rows.append([weight * part for part in (difference, level, by_shift, a + opposed * b, by_pose)])
        parts = [np.array(part, np.float32) for part in zip(*rows, strict=True)]
        return _State(cost, parts[0], parts[1], parts[2], parts[3], np.hstack(list(parts[4])))

    def step(self, state: _State, shifts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        removers = [self._gain_remover(level) for level in state.by_gain]

        def pulled_back(differences: np.ndarray, field: np.ndarray) -> np.ndarray:
            on_knots = self._gather(self.bases, state.by_shift * differences)
            on_knots += self._gather(self.slope_bases, state.by_jacobian * differences)
            return np.r_[(on_knots + self.stiffness * _roughness(field)).ravel(), state.by_pose @ differences.ravel()]

        def curvature(step: np.ndarray) -> np.ndarray:
            field = step[:-6].reshape(shifts.shape)
            change = state.by_shift * self._spread(self.bases, field)
            change += state.by_jacobian * self._spread(self.slope_bases, field)
            change += (step[-6:] @ state.by_pose).reshape(change.shape)
            return pulled_back(np.array([remove(row) for remove, row in zip(removers, change, strict=True)]), field)

        on_knots = self._gather([basis**2 for basis in self.bases], state.by_shift**2)
        on_knots += self._gather([basis**2 for basis in self.slope_bases], state.by_jacobian**2)
        diagonal = np.r_[on_knots.ravel() + 6 * self.stiffness, np.sum(state.by_pose**2, axis=1) + 1e-6]
        size = (len(diagonal),) * 2
        step, _ = cg(
            LinearOperator(size, curvature, dtype=np.float32),
            -pulled_back(state.differences, shifts),
            rtol=0.02,
            maxiter=GRADIENT_STEPS,
            M=LinearOperator(size, lambda values: values / diagonal, dtype=np.float32),
        )
        return step[:-6].reshape(shifts.shape), step[-6:]

    def _gain_remover(self, level: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """Return a function that removes from a difference what a smooth gain on `level` explains."""
        energy = self._gather(self.gain_bases, level[None] ** 2) + 1e-3
        bases = self.gain_bases
        return lambda values: values - level * self._spread(bases, self._gather(bases, (level * values)[None]) / energy)

    def _spread(self, bases: Sequence[np.ndarray], on_knots: np.ndarray) -> np.ndarray:
        return along_each_axis(bases, on_knots)[self.used]

    def _gather(self, bases: Sequence[np.ndarray], by_pair: np.ndarray) -> np.ndarray:
        on_lattice = np.zeros(self.used.shape, np.float32)
        on_lattice[self.used] = by_pair.sum(axis=0)
        return along_each_axis([basis.T for basis in bases], on_lattice)


def _centred_grid(like: Grid, shape: np.ndarray, spacing_mm: np.ndarray) -> Grid:
    affine = like.affine @ np.diag([*spacing_mm / like.spacing_mm, 1])
    affine[:3, 3] = like.to_world((np.array(like.shape) - 1) / 2) - affine[:3, :3] @ (shape - 1) / 2
    return Grid(tuple(shape), affine)


def _basis(lattice: Grid, knots: Grid, axis: int, derivative: int) -> np.ndarray:
    """Return each knot's weight, or its derivative per millimetre, at each lattice position along one axis."""
    to_knots = np.linalg.inv(knots.affine) @ lattice.affine
    positions = to_knots[axis, axis] * np.arange(lattice.shape[axis]) + to_knots[axis, 3]
    bump = BSpline.basis_element(np.arange(-2, 3), extrapolate=False)
    weights = np.nan_to_num(bump(positions[:, None] - np.arange(knots.shape[axis]), derivative))
    return (weights / knots.spacing_mm[axis] ** derivative).astype(np.float32)


def _roughness(field: np.ndarray) -> np.ndarray:
    """Return half the gradient of the summed squared differences between neighbours."""
    return -ndimage.laplace(field, mode="nearest")
