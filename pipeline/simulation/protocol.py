"""The settings that describe a simulated acquisition and its artefacts."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pipeline.simulation.geometry.bundles import unit
from pipeline.simulation.head import require_between

REPULSION_STEPS = 200  # the directions of a shell have settled by then


@dataclass(frozen=True)
class Protocol:
    """An acquisition of axial slices with cubic voxels and anterior-posterior phase encoding.

    Vary a preset with `dataclasses.replace`. A setting out of range raises `ValueError`.
    """

    shells: tuple[tuple[float, int], ...] = ((1000, 30),)  # b in s/mm², and how many directions
    b0s: int = 3
    voxel_mm: float = 2.0
    t1_voxel_mm: float = 1.0
    snr: float = 20.0  # of white matter at b = 0; infinity for no noise
    t1_snr: float = 40.0  # of white matter
    phase_sign: int = 1
    readout_s: float = 0.04
    reverse_b0s: int = 0  # in an extra series with the opposite phase encoding
    field_map: bool = False
    slab_mm: tuple[float, float] | None = None  # the template heights to cover, if not the whole brain

    def __post_init__(self) -> None:
        require_between("the number of shells", len(self.shells), 1, 10)
        for b, directions in self.shells:
            require_between("a shell's b-value", b, 100, 4000)  # above it a fibre's signal is too sharp for the model
            require_between("a shell's number of directions", directions, 3, 300)
        require_between("b0s", self.b0s, 1, 100)
        require_between("voxel_mm", self.voxel_mm, 1.25, 6)
        require_between("t1_voxel_mm", self.t1_voxel_mm, 0.8, 4)
        require_between("snr", self.snr, 1, np.inf)
        require_between("t1_snr", self.t1_snr, 1, np.inf)
        if self.phase_sign not in (-1, 1):
            raise ValueError(f"phase_sign is {self.phase_sign}, and must be 1 or -1")

    @staticmethod
    def single_shell(directions: int = 30) -> Protocol:
        """Return a protocol with one shell at b = 1000, and a b0 for every ten directions."""
        return Protocol(((1000, directions),), b0s=max(1, directions // 10))

    @staticmethod
    def clinical() -> Protocol:
        """Return the hospital protocol of Reid et al. 2020, which has 124 volumes."""
        return Protocol(((1000, 20), (2000, 32), (3000, 60)), b0s=12)

    @staticmethod
    def short_three_shell() -> Protocol:
        """Return a protocol with the clinical one's three shells in 64 volumes."""
        return Protocol(((1000, 12), (2000, 18), (3000, 30)), b0s=4)

    @staticmethod
    def coarse() -> Protocol:
        """Return a protocol that is quick to simulate, for tests. It is too poor to measure a loop on."""
        return Protocol(((1000, 12),), b0s=1, voxel_mm=3.0, t1_voxel_mm=2.0)

    def gradients(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the b-values and RAS unit vectors. The first volume is a b0, and the other b0s are spread evenly."""
        bvals = np.concatenate([np.full(count, float(b)) for b, count in self.shells])
        bvecs = np.concatenate([_even_directions(count, seed) for seed, (_, count) in enumerate(self.shells)])
        places = np.arange(self.b0s) * len(bvals) // self.b0s
        return np.insert(bvals, places, 0.0), np.insert(bvecs, places, 0.0, axis=0)


@dataclass(frozen=True)
class Artefacts:
    """The artefacts of a scan, none by default.

    They have their own seed, so that two scans can differ in noise alone.
    """

    motion_mm: float = 0.0  # root mean square displacement of the brain from the first volume
    spoilt_volumes: int = 0  # outliers: weighted volumes in which some slices lose most of their signal
    eddy_mm: float = 0.0  # root mean square shift of the brain in the highest shell
    distortion_mm: float = 0.0  # the maximum susceptibility shift
    bias: float = 0.0  # standard deviation over the brain of the logarithm of the coil's gain, in T1 and diffusion
    seed: int = 0

    def __post_init__(self) -> None:
        require_between("motion_mm", self.motion_mm, 0, 10)
        require_between("eddy_mm", self.eddy_mm, 0, 5)
        require_between("distortion_mm", self.distortion_mm, 0, 16)  # more can fold
        require_between("bias", self.bias, 0, 0.4)

    @staticmethod
    def typical(seed: int = 0) -> Artefacts:
        """Return motion, outliers, eddy currents, distortion and a bias field of ordinary clinical size."""
        return Artefacts(motion_mm=1.5, spoilt_volumes=2, eddy_mm=1.0, distortion_mm=8.0, bias=0.12, seed=seed)


def _even_directions(count: int, seed: int) -> np.ndarray:
    from dipy.core.sphere import HemiSphere, disperse_charges

    rng = np.random.default_rng(seed)
    start = rng.normal(size=(count, 3))
    settled, _ = disperse_charges(HemiSphere(xyz=unit(start)), REPULSION_STEPS)
    # Over the whole sphere, as is advised for telling eddy currents from the signal.
    return settled.vertices * np.resize([1, -1], count)[:, None]
