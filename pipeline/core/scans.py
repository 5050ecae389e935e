"""What the pipeline is given: one patient's images, each in the scanner's RAS millimetres."""

from dataclasses import dataclass

import numpy as np

from pipeline.findings import Finding
from pipeline.image import Image

# Scanners label an unweighted volume b = 5 or b = 10.
B0_THRESHOLD = 50.0
# The b-values of one shell scatter by up to this much between neighbours.
SHELL_TOLERANCE = 100.0


def shells_of(bvals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each shell's mean b-value, rising, and each volume's shell. Unweighted volumes form a shell of b = 0."""
    values = np.where(bvals <= B0_THRESHOLD, 0.0, bvals)
    distinct = np.unique(values)
    starts = distinct[1:][(np.diff(distinct) > SHELL_TOLERANCE) | (distinct[:-1] == 0)]
    shell = np.searchsorted(starts, values, side="right")
    return np.bincount(shell, values) / np.bincount(shell), shell


@dataclass(frozen=True, eq=False)
class DiffusionScan:
    image: Image
    bvals: np.ndarray  # s/mm², one a volume
    bvecs: np.ndarray  # (volumes, 3) unit vectors in RAS, not in voxel axes; zero where unweighted
    phase_axis: int | None = None  # the voxel axis of phase encoding
    phase_sign: int | None = None  # +1 or -1 along that axis, as in BIDS; Philips records none
    readout_s: float | None = None
    echo_time_s: float | None = None
    name: str = "diffusion"  # how findings refer to it

    @property
    def is_b0(self) -> np.ndarray:
        return self.bvals <= B0_THRESHOLD


@dataclass(frozen=True, eq=False)
class FieldMap:
    hz: Image
    magnitude: Image  # on the same grid
    wrap_hz: float | None = None  # a map made from phases is known only up to multiples of this
    sign_is_known: bool = True  # positive hertz shift the image along the recorded phase encoding


@dataclass(frozen=True, eq=False)
class Scans:
    t1: Image
    diffusion: DiffusionScan
    # Other raw diffusion series. Only their images tell a further shell or a repeat from reversed phase encoding.
    companions: tuple[DiffusionScan, ...] = ()
    field_map: FieldMap | None = None
    findings: tuple[Finding, ...] = ()  # what reading them gave
    preprocessed: bool = False  # the diffusion is already denoised and corrected for motion and distortion
