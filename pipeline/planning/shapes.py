"""The two shapes of a plan, as solids in the T1's RAS millimetres."""

from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from pipeline.image import Image

# A path cannot cross more than the very corner of a voxel between two steps.
PATH_STEP_MM = 0.05
# The face of a larger voxel gets several points, so that none of it is far from one.
FACE_STEP_MM = 2.0
# In voxels from the centre. Just short of the face, so that a cavity does not enter the voxels that it only borders.
FACE = 0.495


@dataclass(frozen=True, eq=False)
class Trajectory:
    """Everything within `radius_mm` of the straight line from `entry` to `target`, so its ends are round."""

    entry: np.ndarray
    target: np.ndarray
    radius_mm: float

    @property
    def length_mm(self) -> float:
        """The distance from the entry to the target."""
        return float(np.linalg.norm(self.target - self.entry))

    @cached_property
    def probes(self) -> np.ndarray:
        """Points along the axis, which find the voxels that a path without width enters."""
        return np.linspace(self.entry, self.target, int(self.length_mm / PATH_STEP_MM) + 2)

    def holds(self, points: np.ndarray) -> np.ndarray:
        """Return which of the points lie inside."""
        return np.linalg.norm(points - self._on_axis(points), axis=-1) <= self.radius_mm

    def distances_mm(self, points: np.ndarray, within_mm: float = np.inf) -> np.ndarray:
        """Return each point's distance, which is zero inside. One of more than `within_mm` may be given as infinite."""
        return np.maximum(np.linalg.norm(points - self._on_axis(points), axis=-1) - self.radius_mm, 0)

    def nearest_to(self, point: np.ndarray) -> np.ndarray:
        """Return the plan's point that is nearest to `point`."""
        on_axis = self._on_axis(point)
        away_mm = float(np.linalg.norm(point - on_axis))
        return point if away_mm <= self.radius_mm else on_axis + (point - on_axis) * self.radius_mm / away_mm

    def as_json(self) -> dict[str, Any]:
        """Return what was tested, for the reader to compare with what was meant."""
        ends = {"entry_ras_mm": self.entry.tolist(), "target_ras_mm": self.target.tolist()}
        return {"kind": "trajectory", **ends, "radius_mm": self.radius_mm, "length_mm": round(self.length_mm, 1)}

    def _on_axis(self, points: np.ndarray) -> np.ndarray:
        along = self.target - self.entry
        fraction = np.clip((points - self.entry) @ along / max(along @ along, 1e-12), 0, 1)
        return self.entry + np.multiply.outer(fraction, along)


@dataclass(frozen=True, eq=False)
class Cavity:
    """The voxels of a mask on any grid."""

    mask: Image  # boolean, and not empty
    structures: tuple[str, ...] = ()  # the labels of the segments or structures that it was joined from

    @property
    def volume_ml(self) -> float:
        """The volume of the mask."""
        return round(np.count_nonzero(self.mask.data) * self.mask.grid.voxel_mm3 / 1000, 2)

    @cached_property
    def probes(self) -> np.ndarray:
        """Points on the faces between the cavity and what is not in it."""
        padded, faces = np.pad(self.mask.data, 1), []
        counts = np.ceil(self.mask.grid.spacing_mm / FACE_STEP_MM - 1e-3).astype(int)
        across = [(np.arange(count) + 0.5) / count - 0.5 for count in counts]
        for axis, sign in product(range(3), (-1, 1)):
            bare = np.argwhere(padded & ~np.roll(padded, -sign, axis)) - 1
            offsets = product(*([sign * FACE] if other == axis else across[other] for other in range(3)))
            faces += [bare + offset for offset in offsets]
        return self.mask.grid.to_world(np.concatenate(faces))

    def holds(self, points: np.ndarray) -> np.ndarray:
        """Return which of the points lie inside."""
        return self.mask.sample(points, order=0)

    def distances_mm(self, points: np.ndarray, within_mm: float = np.inf) -> np.ndarray:
        """Return each point's distance, which is zero inside. One of more than `within_mm` may be given as infinite."""
        distances, outside = np.zeros(len(points)), ~self.holds(points)
        distances[outside] = self._surface.query(points[outside], distance_upper_bound=within_mm)[0]
        return distances

    def nearest_to(self, point: np.ndarray) -> np.ndarray:
        """Return the plan's point that is nearest to `point`."""
        return point if self.holds(point[None])[0] else self.probes[self._surface.query(point)[1]]

    def as_json(self) -> dict[str, Any]:
        """Return what was tested, for the reader to compare with what was meant."""
        return {"kind": "resection", "volume_ml": self.volume_ml, "structures": list(self.structures)}

    @cached_property
    def _surface(self) -> KDTree:
        return KDTree(self.probes, balanced_tree=False)


Plan = Trajectory | Cavity
