"""Fits the unknowns of a field map by registration to the T1.

The scanner may have shimmed again for the map, which adds a polynomial of the second degree to the field. And the
headers may give neither the polarity nor the readout time, which together are one signed factor.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pipeline.image import Image, transform
from pipeline.preprocessing.registration.distortion import JACOBIAN_LIMITS, Distortion
from pipeline.preprocessing.registration.rigid import (
    HEAD_RADIUS_MM,
    Fit,
    Target,
    gauss_newton_step,
    rigid_matrix,
    rigid_slopes,
)
from pipeline.preprocessing.registration.spline import Spline, inside

ITERATIONS = 10


@dataclass(frozen=True, eq=False)
class FieldFit:
    """A field map's signed scale, the distortion that follows from it, and the fit to the T1."""

    mm_per_hz: float
    distortion: Distortion
    fit: Fit


@dataclass(frozen=True, eq=False)
class FieldFitter:
    """Fits a field map's scale and shim together with the head's pose."""

    hz: Image  # in the T1's millimetres
    target: Target
    channels: Sequence[Spline]
    start: np.ndarray
    direction: np.ndarray

    def solve(self, mm_per_hz: float, free_factor: bool = False, free_shim: bool = True) -> FieldFit:
        """Return the fit that starts from `mm_per_hz`. The flags say whether that factor and the shim may change."""
        points, field = self.target.points, Spline.through(self.hz)
        hz, hz_slopes = field.with_slopes(points)
        terms = np.column_stack([hz, self._shims(points)])
        along = self.direction @ self.start[:3, :3]
        term_slopes = np.column_stack(
            [hz_slopes @ along, self._shims(points + along / 2) - self._shims(points - along / 2)]
        )
        weights, matrix, explained = np.r_[mm_per_hz, np.zeros(terms.shape[1] - 1)], self.start, 0.0
        free = np.r_[free_factor, np.full(len(weights) - 1, free_shim)]
        for _ in range(ITERATIONS):
            head = transform(matrix, points)
            imaged = head + (terms @ weights)[:, None] * self.direction
            seen, centre = inside(self.channels[0].grid, imaged, 0.0), head.mean(axis=0)
            jacobian = np.clip(1 + term_slopes[seen] @ weights, *JACOBIAN_LIMITS)
            readings = []
            for channel in self.channels:
                values, slopes = channel.with_slopes(imaged[seen])
                slopes = slopes * jacobian[:, None]
                # The Jacobian's derivative is left out: it holds the map's noise, which would bias the factor to zero.
                by_weights = (slopes @ self.direction)[:, None] * terms[seen]
                columns = [values * jacobian, rigid_slopes(head[seen] - centre, slopes), by_weights[:, free]]
                readings.append(np.column_stack(columns))
            step, explained = gauss_newton_step(readings, self.target.features[seen])
            matrix = rigid_matrix(step, centre) @ matrix
            weights[free] += step[6:]
        shim_mm = self._shims(self.hz.grid.points().reshape(-1, 3)) @ weights[1:]
        shift_mm = Image(weights[0] * self.hz.data + shim_mm.reshape(self.hz.data.shape), matrix @ self.hz.affine)
        return FieldFit(float(weights[0]), Distortion(Spline.through(shift_mm), self.direction), Fit(matrix, explained))

    def _shims(self, points: np.ndarray) -> np.ndarray:
        """Return the harmonics of the first and second degree, which a scanner's shim coils make."""
        x, y, z = ((points - self.target.points.mean(axis=0)) / HEAD_RADIUS_MM).T
        return np.column_stack([x, y, z, x * y, y * z, z * x, x * x - y * y, 2 * z * z - x * x - y * y])
