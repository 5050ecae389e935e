"""The value type for susceptibility distortion."""

from dataclasses import dataclass

import numpy as np

from pipeline.preprocessing.registration.spline import Spline

# Where the image folded over itself, no Jacobian modulation recovers the signal.
JACOBIAN_LIMITS = (0.1, 4.0)


@dataclass(frozen=True, eq=False)
class Distortion:
    """How far along the phase-encoding axis each point of the head was displaced in the image."""

    shift_mm: Spline  # over the undistorted head, at the mean pose of the b0 volumes
    direction: np.ndarray  # unit vector

    def at(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each point's displacement (n, 3), and the Jacobian (n,) by which its signal was spread out."""
        shift, slopes = self.shift_mm.with_slopes(points)
        return shift[:, None] * self.direction, np.clip(1 + slopes @ self.direction, *JACOBIAN_LIMITS)


def distort(distortion: Distortion | None, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the displacements and Jacobians at the points. They are 0 and 1 if `distortion` is None."""
    return distortion.at(points) if distortion else (np.zeros_like(points), np.ones(len(points)))
