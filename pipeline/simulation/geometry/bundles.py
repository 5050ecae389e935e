"""The simulator's one shape: fibres strung with balls, whose union is a tube or a sheet."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import CubicSpline

from pipeline.image import Grid
from pipeline.side import Side
from pipeline.simulation.geometry.kernels import nearest_balls

# Balls this many radii apart leave ripples of a few percent of the radius in their union.
BALL_SPACING = 0.45


class Cover(NamedTuple):
    """The voxels that a bundle touches, with its partial volume in each."""

    voxels: tuple[np.ndarray, ...]  # an index into the grid's arrays
    fraction: np.ndarray  # the fraction of each that the bundle fills
    ball: np.ndarray  # the nearest ball, counted over all fibres


@dataclass(frozen=True, eq=False)
class Bundle:
    """A tube or sheet, as the union of balls along its fibres."""

    fibres: np.ndarray  # (fibres, points, 3), millimetres
    radii_mm: np.ndarray  # (fibres, points); no ball where 0
    density: float = 1.0  # its weight where bundles share a voxel

    @property
    def directions(self) -> np.ndarray:
        """The fibre's direction at each ball."""
        return unit(np.gradient(self.fibres, axis=1)).reshape(-1, 3)

    @property
    def max_y_mm(self) -> np.ndarray:
        """The maximum y of each fibre's balls."""
        return (self.fibres[..., 1] + self.radii_mm).max(axis=1)

    def mapped(self, function: Callable[[np.ndarray], np.ndarray]) -> Bundle:
        """Return the bundle with `function` applied to its points. The radii stay as they are."""
        return replace(self, fibres=function(self.fibres))

    def on_side(self, side: Side) -> Bundle:
        """Return a bundle that was drawn on the right, mirrored if `side` is the left."""
        return replace(self, fibres=mirrored(self.fibres, side))

    def widened(self, mm: float) -> Bundle:
        """Return the bundle with `mm` added to every radius."""
        return replace(self, radii_mm=self.radii_mm + mm)

    def where(self, keep: np.ndarray) -> Bundle:
        """Return the bundle with only the balls where `keep` is true."""
        return replace(self, radii_mm=self.radii_mm * keep)

    def select(self, keep: np.ndarray) -> Bundle:
        """Return the bundle with only the fibres where `keep` is true."""
        return replace(self, fibres=self.fibres[keep], radii_mm=self.radii_mm[keep])

    def cover(self, grid: Grid) -> Cover:
        """Return the partial volumes on a grid of cubic voxels, from each voxel's distance to the surface."""
        balls = np.flatnonzero(self.radii_mm)
        centres = grid.to_voxel(self.fibres.reshape(-1, 3)[balls])
        radii = self.radii_mm.ravel()[balls] / grid.spacing_mm[0]
        low = np.clip(centres.min(axis=0) - radii.max() - 1, 0, grid.shape).astype(int)
        high = np.clip(centres.max(axis=0) + radii.max() + 2, 0, grid.shape).astype(int)
        distance, nearest = np.full(high - low, 0.5, np.float32), np.empty(high - low, np.int32)
        nearest_balls(centres - low, radii, distance, nearest)
        touched = np.nonzero(distance < 0.5)
        voxels = tuple(index + start for index, start in zip(touched, low, strict=True))
        return Cover(voxels, np.minimum(0.5 - distance[touched], 1), balls[nearest[touched]])


def unit(vectors: np.ndarray) -> np.ndarray:
    """Return the vectors scaled to length 1. A zero vector stays zero."""
    return vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-12)


def mirrored(points: ArrayLike, side: Side) -> np.ndarray:
    """Return points that were given on the right, mirrored if `side` is the left."""
    return np.asarray(points) * [side.sign, 1.0, 1.0]


def ball(centre_mm: ArrayLike, radius_mm: float) -> Bundle:
    """Return a bundle of one ball."""
    return Bundle(np.reshape(centre_mm, (1, 1, 3)).astype(float), np.full((1, 1), float(radius_mm)))


def tube(centre_line: ArrayLike, radius_mm: ArrayLike, density: float = 1.0) -> Bundle:
    """Return one smooth fibre through the points of `centre_line`, with one radius for all or one for each."""
    return spline_bundle(np.array([centre_line], dtype=float), radius_mm, density)


def sheet(centre_lines: ArrayLike, radius_mm: ArrayLike, density: float = 1.0) -> Bundle:
    """Return fibres that fill the space between neighbouring centre lines, which all have the same number of points."""
    return spline_bundle(
        blend_centre_lines(np.array(centre_lines, dtype=float), np.min(radius_mm))[0], radius_mm, density
    )


def blend_centre_lines(centre_lines: np.ndarray, radius_mm: float) -> tuple[np.ndarray, np.ndarray]:
    """Return centre lines close enough to form a sheet, and the position of each among those given.

    A position of 0.5 lies halfway between the first two.
    """
    across_mm = _cumulative_length(np.linalg.norm(np.diff(centre_lines, axis=0), axis=2).max(axis=1))
    evenly_mm = np.linspace(0, across_mm[-1], _ball_count(across_mm[-1], radius_mm))
    places = np.interp(evenly_mm, across_mm, np.arange(len(centre_lines)))
    weights = np.maximum(1 - np.abs(places[:, None] - np.arange(len(centre_lines))), 0)
    return np.tensordot(weights, centre_lines, 1), places


def spline_bundle(centre_lines: np.ndarray, radius_mm: ArrayLike, density: float) -> Bundle:
    """Return a bundle with a cubic spline through each centre line, sampled at even steps of chord length.

    dipy's `set_number_of_points` would not do: it interpolates linearly, which leaves corners, and carries no radii.
    """
    knots_mm = [
        _cumulative_length(np.linalg.norm(np.diff(centre_line, axis=0), axis=1)) for centre_line in centre_lines
    ]
    count = _ball_count(max(knots[-1] for knots in knots_mm), np.min(radius_mm))
    fibres, radii = [], []
    for centre_line, knots in zip(centre_lines, knots_mm, strict=True):
        along_mm = np.linspace(0, knots[-1], count)
        fibres.append(CubicSpline(knots, centre_line, bc_type="natural")(along_mm))
        radii.append(np.interp(along_mm, knots, np.broadcast_to(np.asarray(radius_mm, float), len(knots))))
    return Bundle(np.array(fibres), np.array(radii), density)


def _cumulative_length(steps: np.ndarray) -> np.ndarray:
    return np.concatenate([[0], np.cumsum(steps)])


def _ball_count(length_mm: float, radius_mm: float) -> int:
    return int(length_mm / (BALL_SPACING * radius_mm)) + 2
