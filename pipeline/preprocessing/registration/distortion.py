"""Susceptibility distortion as a value: how far along the phase-encoding axis each point of the head was imaged."""

from dataclasses import dataclass

import numpy as np

from pipeline.preprocessing.registration.spline import Spline

# Where the image folded over itself, no stretch recovers the signal.
STRETCH_LIMITS = (0.1, 4.0)


@dataclass(frozen=True, eq=False)
class Distortion:
    shift_mm: Spline  # over the undistorted head, where it lay for the first unweighted volume
    direction: np.ndarray  # unit vector

    def at(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each point's displacement (n, 3), and the factor (n,) by which its signal was spread out."""
        shift, slopes = self.shift_mm.with_slopes(points)
        return shift[:, None] * self.direction, np.clip(1 + slopes @ self.direction, *STRETCH_LIMITS)


def distort(distortion: Distortion | None, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return distortion.at(points) if distortion else (np.zeros_like(points), np.ones(len(points)))
