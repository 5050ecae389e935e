"""Axial and radial diffusivity in the voxels that hold one clear direction, as Sherbondy et al. (2008) take them."""

import numpy as np

from pipeline.result import Measure

MIN_LINEARITY = 0.3  # as published
# With fewer such voxels, a mean would be that of a few noisy ones.
MIN_VOXELS = 20


def linearity(eigenvalues: np.ndarray) -> np.ndarray:
    """Return (λ1 − λ2) / (λ1 + λ2 + λ3) for each row of falling eigenvalues."""
    return (eigenvalues[:, 0] - eigenvalues[:, 1]) / np.maximum(eigenvalues.sum(axis=1), 1e-9)


def linear_diffusivities(eigenvalues: np.ndarray) -> list[Measure]:
    """Return the mean axial and radial diffusivity of the rows with high linearity, or nothing if those are few."""
    linear = eigenvalues[linearity(eigenvalues) > MIN_LINEARITY].astype(float)
    if len(linear) < MIN_VOXELS:
        return []
    where = f"linearity > {MIN_LINEARITY}"
    return [
        Measure("linear_ad_um2_ms", f"Axial diffusivity, {where}", round(float(linear[:, 0].mean()), 3), "um2/ms"),
        Measure("linear_rd_um2_ms", f"Radial diffusivity, {where}", round(float(linear[:, 1:].mean()), 3), "um2/ms"),
    ]
