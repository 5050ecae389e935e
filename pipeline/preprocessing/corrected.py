"""The result of preprocessing: the diffusion signal as a function of position in the T1."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any, Self

import numpy as np

from pipeline.findings import Finding
from pipeline.image import Grid, Image, transform
from pipeline.preprocessing.registration.distortion import Distortion, distort
from pipeline.preprocessing.registration.spline import Spline, inside
from pipeline.runtime.threads import in_threads

POINTS_PER_BLOCK = 16384


@dataclass(frozen=True, eq=False)
class Corrected:
    """The valid volumes as acquired (but denoised), with the transforms from the T1 into each of them."""

    volumes: tuple[Spline, ...]
    slab: Grid  # as acquired; the volumes leave out its empty margins
    from_t1: np.ndarray  # rigid, to the head at the mean pose of the b0 volumes
    poses: np.ndarray  # (volumes, 4, 4) from there into each volume: motion and eddy currents
    distortion: Distortion | None
    bias: Spline
    bvals: np.ndarray
    bvecs: np.ndarray  # in the T1's RAS, each rotated with the head
    kept: np.ndarray  # each volume's index in the series (merged series follow the main one)
    snr: float  # of one b0 volume in white matter, before denoising
    b0_uncorrected: Image
    b0_corrected: Image
    findings: tuple[Finding, ...]
    applied: Mapping[str, Any]  # plain JSON values

    @property
    def voxel_mm(self) -> float:
        """The edge length of a cube with the volume of an acquired voxel."""
        return self.slab.voxel_mm3 ** (1 / 3)

    def with_volumes(self, chosen: np.ndarray) -> Self:
        """Return the series with only the volumes that the mask chooses."""
        arrays = {name: getattr(self, name)[chosen] for name in ("poses", "bvals", "bvecs", "kept")}
        return replace(self, volumes=tuple(compress(self.volumes, chosen)), **arrays)

    def sample(self, points: np.ndarray) -> np.ndarray:
        """Return the corrected signal (n, volumes) at points (n, 3) of the T1. It is zero outside the slab."""
        signal = np.empty((len(points), len(self.volumes)), np.float32)
        scales = np.linalg.det(self.poses).astype(np.float32)[:, None]

        def read(start: int) -> None:
            block = slice(start, start + POINTS_PER_BLOCK)
            head = transform(self.from_t1, points[block])
            displacement, jacobian = distort(self.distortion, head)
            gain = jacobian / self.bias.at(head) * inside(self.slab, head + displacement)
            # One product then applies a volume's pose and adds the displacement.
            terms = np.column_stack([head, np.ones(len(head)), displacement])
            imaged = (terms @ np.vstack([pose[:3].T, np.eye(3)]) for pose in self.poses)
            values = np.array([volume.at(at) for volume, at in zip(self.volumes, imaged, strict=True)])
            signal[block] = (np.maximum(values, 0) * scales * gain.astype(np.float32)).T

        in_threads(read, range(0, len(points), POINTS_PER_BLOCK))
        return signal

    def covers(self, points: np.ndarray) -> np.ndarray:
        """Return whether each of the points (n, 3) of the T1 lies in the imaged slab."""
        head = transform(self.from_t1, points)
        return inside(self.slab, head + distort(self.distortion, head)[0])

    def imaged_at(self, points: np.ndarray, volume: int) -> np.ndarray:
        """Return the scanner positions at which `sample` reads this volume for points (n, 3) of the T1."""
        head = transform(self.from_t1, points)
        return transform(self.poses[volume], head) + distort(self.distortion, head)[0]
