"""The pipeline's input: one patient's images, each in the scanner's RAS millimetres."""

from dataclasses import dataclass

import numpy as np

from pipeline.findings import Finding
from pipeline.image import Image

# Some scanners label a b0 as b = 5 or b = 10.
B0_THRESHOLD = 50.0
# Above this the signal is far from Gaussian, so a tensor is fitted to such a shell only if there is no lower one.
MAX_TENSOR_B_VALUE = 1500.0
# The b-values of one shell scatter by up to this much between neighbours.
SHELL_TOLERANCE = 100.0


def shells_of(bvals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each shell's mean b-value in rising order, and each volume's shell. The b0s form a shell of b = 0."""
    values = np.where(bvals <= B0_THRESHOLD, 0.0, bvals)
    distinct = np.unique(values)
    starts = distinct[1:][(np.diff(distinct) > SHELL_TOLERANCE) | (distinct[:-1] == 0)]
    shell = np.searchsorted(starts, values, side="right")
    return np.bincount(shell, values) / np.bincount(shell), shell


@dataclass(frozen=True, eq=False)
class DiffusionScan:
    """One diffusion series, with its gradient table and what is known of its phase encoding."""

    image: Image
    bvals: np.ndarray  # s/mm², one for each volume
    bvecs: np.ndarray  # (volumes, 3) unit vectors in RAS, not in voxel axes; zero for a b0
    phase_axis: int | None = None  # the voxel axis of phase encoding
    phase_sign: int | None = None  # +1 or -1 along that axis, as in BIDS; Philips records none
    readout_s: float | None = None
    echo_time_s: float | None = None
    name: str = "diffusion"  # how findings refer to it

    @property
    def is_b0(self) -> np.ndarray:
        """Which of the volumes are b0s."""
        return self.bvals <= B0_THRESHOLD


@dataclass(frozen=True, eq=False)
class FieldMap:
    """A map of the B0 field's offset, for susceptibility distortion correction."""

    hz: Image
    magnitude: Image  # on the same grid
    wrap_hz: float | None = None  # a map made from phases is known only up to multiples of this
    sign_is_known: bool = True  # positive hertz shift the image along the recorded phase encoding


@dataclass(frozen=True, eq=False)
class Scans:
    """The T1, the main diffusion series and any other series of one study that preprocessing can use."""

    t1: Image
    diffusion: DiffusionScan
    # The extra diffusion series. Only their images tell another shell or a repeat from reversed phase encoding.
    companions: tuple[DiffusionScan, ...] = ()
    field_map: FieldMap | None = None
    findings: tuple[Finding, ...] = ()  # from reading the files
    preprocessed: bool = False  # the diffusion is already denoised and corrected for motion and distortion
