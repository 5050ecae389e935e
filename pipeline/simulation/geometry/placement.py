"""The true maps between three spaces: the template, the rigidly aligned head, and the scanner."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from pipeline.image import Grid, Image, transform
from pipeline.simulation.geometry import kernels
from pipeline.simulation.geometry.bundles import unit
from pipeline.simulation.geometry.template import brain_points
from pipeline.simulation.head import BRAIN_CENTRE_MM, Head, rigid

WAVES = 16
WAVELENGTH_MM = (60, 150)  # from about a gyrus pair to a whole hemisphere
INVERSE_TOLERANCE_MM = 1e-3
INVERSE_STEPS = 100
# The map is so smooth that between points this far apart a straight line is within 0.05 mm.
LATTICE_MM = 4.0


class Shape:
    """One head's size and deformation. The head's axes are those in which it fits the template best, rigidly."""

    def __init__(self, head: Head) -> None:
        rng = np.random.default_rng(head.warp_seed)
        self._scale = np.array(head.scale)
        self._waves = unit(rng.normal(size=(WAVES, 3))) * 2 * np.pi / rng.uniform(*WAVELENGTH_MM, (WAVES, 1))
        self._phases = rng.uniform(0, 2 * np.pi, WAVES)
        self._amplitudes_mm = unit(rng.normal(size=(WAVES, 3))) * head.warp_mm * np.sqrt(2 / WAVES)
        brain = brain_points()[::7]
        self._alignment = _best_rigid(self._deform(brain), brain)

    def from_template(self, points: np.ndarray) -> np.ndarray:
        """Return template points in the aligned head. Raises `ValueError` if the deformation folds."""
        return transform(self._alignment, self._deform(points))

    def to_template(self, points: np.ndarray) -> np.ndarray:
        """Return points of the aligned head in the template."""
        unscaled = (transform(np.linalg.inv(self._alignment), points) - BRAIN_CENTRE_MM) / self._scale + BRAIN_CENTRE_MM
        return unscaled + self._ripple(unscaled)

    def _ripple(self, points: np.ndarray) -> np.ndarray:
        return np.sin((points @ self._waves.T + self._phases).astype(np.float32)) @ self._amplitudes_mm

    def _deform(self, points: np.ndarray) -> np.ndarray:
        """Undo the ripple by fixed-point iteration, then scale."""
        guess = points
        for _ in range(INVERSE_STEPS):
            previous, guess = guess, points - self._ripple(guess)
            if np.abs(guess - previous).max(initial=0) < INVERSE_TOLERANCE_MM:
                return (guess - BRAIN_CENTRE_MM) * self._scale + BRAIN_CENTRE_MM
        raise ValueError("This deformation folds the head: lower warp_mm or change warp_seed")


@dataclass(frozen=True, eq=False)
class Placement:
    """A head as it lies in the scanner for one series."""

    shape: Shape
    head_to_scanner: np.ndarray

    def from_template(self, points: np.ndarray) -> np.ndarray:
        """Return template points in scanner millimetres."""
        return transform(self.head_to_scanner, self.shape.from_template(points))

    def to_template(self, points: np.ndarray) -> np.ndarray:
        """Return scanner points in the template."""
        return self.shape.to_template(transform(np.linalg.inv(self.head_to_scanner), points))

    def grid_around(self, template_points: np.ndarray, voxel_mm: float, margin_mm: tuple[float, ...]) -> Grid:
        """Return the smallest grid along the scanner's axes that holds these template points and a margin."""
        points = self.from_template(template_points)
        low, high = np.floor(points.min(axis=0) - margin_mm), points.max(axis=0) + margin_mm
        affine = np.diag([voxel_mm, voxel_mm, voxel_mm, 1.0])
        affine[:3, 3] = low
        return Grid(tuple(int(count) + 1 for count in np.ceil((high - low) / voxel_mm)), affine)


def resample(image: Image, grid: Grid, to_image: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """Return every channel of `image` on `grid`, through a smooth map from the grid's millimetres to the image's."""
    step = max(1, round(LATTICE_MM / grid.spacing_mm[0]))
    lattice = Grid(tuple(count // step + 2 for count in grid.shape), grid.affine @ np.diag([step, step, step, 1]))
    sources = image.grid.to_voxel(to_image(lattice.points().reshape(-1, 3))).astype(np.float32)
    out = np.empty((*grid.shape, image.data.shape[3]), np.float32)
    kernels.pull(np.ascontiguousarray(image.data), sources.reshape(*lattice.shape, 3), step, out)
    return out


def _best_rigid(moving: np.ndarray, fixed: np.ndarray) -> np.ndarray:
    centre, target = moving.mean(axis=0), fixed.mean(axis=0)
    return rigid(Rotation.align_vectors(fixed - target, moving - centre)[0], target - centre, centre)
