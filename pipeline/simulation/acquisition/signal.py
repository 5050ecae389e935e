"""The diffusion signal of a voxel: dispersed sticks in a zeppelin for white matter, and balls for the rest."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from pipeline.image import Grid
from pipeline.simulation.geometry.kernels import MOMENTS, add_moments

WHITE_B0 = 400.0  # in the scanner's units, so that CSF stays within 12 bits

# Diffusivities are µm²/ms. These give one bundle about the radiation's published 1.56 along and 0.45 across.
AXON_FRACTION = 0.5
AXON_DIFFUSIVITY = 2.1
ZEPPELIN_ALONG, ZEPPELIN_ACROSS = 1.7, 0.75
WATSON_KAPPA = 16.0  # a spread of about 15°
DISPERSED_KAPPA = 5.5  # about 28°, which gives the temporal stem a real brain's FA of 0.4

# For grey matter, CSF, muscle and damaged white matter: pools of (signal at b = 0 over white matter's, diffusivity).
ISOTROPIC_POOLS = (((0.95, 1.15), (0.4, 0.3)), ((3.0, 3.0),), ((0.3, 1.4),), ((1.0, 0.95),))

SPHERE_POINTS = 400


@dataclass(frozen=True, eq=False)
class Microstructure:
    """The compartments of each voxel, from which the image for any gradient follows."""

    grid: Grid
    isotropic: np.ndarray  # (*shape, 4) volume fractions, in the order of ISOTROPIC_POOLS
    fibrous: np.ndarray  # the flat indices of the voxels with white matter
    moments: np.ndarray  # of the fibre directions in each of those, weighted by volume fraction
    dispersed: np.ndarray | None = None  # the fraction of the fibres in each of those that has DISPERSED_KAPPA

    def signal(self, b: float, direction: np.ndarray) -> np.ndarray:
        """Return the noiseless image for a b-value in s/mm² and a unit gradient direction."""
        decays = [sum(b0 * np.exp(-b / 1000 * diffusivity) for b0, diffusivity in pools) for pools in ISOTROPIC_POOLS]
        volume = self.isotropic.reshape(-1, len(decays)) @ np.array(decays, np.float32)
        fibres = self.moments @ _fibre_polynomial(b / 1000, direction, WATSON_KAPPA)
        if self.dispersed is not None:
            fibres += self.dispersed * (self.moments @ _fibre_polynomial(b / 1000, direction, DISPERSED_KAPPA) - fibres)
        volume[self.fibrous] += fibres
        return WHITE_B0 * volume.reshape(self.grid.shape)


def _fibre_polynomial(b_ms_um2: float, direction: np.ndarray, kappa: float) -> np.ndarray:
    """Return the signal under one gradient, as the coefficients of a polynomial in a bundle's direction."""
    sphere, fit = _sphere_and_fit(kappa)
    along = (sphere @ direction) ** 2
    stick = np.exp(-b_ms_um2 * AXON_DIFFUSIVITY * along)
    zeppelin = np.exp(-b_ms_um2 * (ZEPPELIN_ACROSS + (ZEPPELIN_ALONG - ZEPPELIN_ACROSS) * along))
    return (fit @ (AXON_FRACTION * stick + (1 - AXON_FRACTION) * zeppelin)).astype(np.float32)


@cache
def _sphere_and_fit(kappa: float) -> tuple[np.ndarray, np.ndarray]:
    """Return a Fibonacci sphere, and the matrix that disperses a signal on it and fits the monomials to that."""
    index = np.arange(SPHERE_POINTS)
    z, azimuth = 1 - (2 * index + 1) / SPHERE_POINTS, index * np.pi * (3 - np.sqrt(5))
    sphere = np.column_stack([np.sqrt(1 - z**2) * np.cos(azimuth), np.sqrt(1 - z**2) * np.sin(azimuth), z])
    watson = np.exp(kappa * (sphere @ sphere.T) ** 2)
    monomials = np.zeros((SPHERE_POINTS, MOMENTS), np.float32)
    add_moments(monomials, index, sphere, np.ones(SPHERE_POINTS, np.float32))
    return sphere, np.linalg.pinv(monomials.astype(float)) @ (watson / watson.sum(axis=1, keepdims=True))
