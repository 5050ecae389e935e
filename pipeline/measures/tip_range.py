"""The range in which the true tip may lie, from the sharpness of the loop's edge and the quality of the data."""

import numpy as np

from pipeline.core.scans import B0_THRESHOLD
from pipeline.findings import NO_MEASURED_DISTORTION
from pipeline.preprocessing import Corrected

# The error that remains in the best data: the mask's own voxels, the temporal pole, and the registration to the T1.
FLOOR_MM = 1.5
# Noise hides thin fibres, and never adds a loop as readily. This gives 1.5 mm for 30 directions at an SNR of 20.
NOISE_MM = 165.0
POSTERIOR_NOISE_FRACTION = 0.5
# A turn is lost in voxels that are large beside its radius.
REFERENCE_VOXEL_MM = 2.0
MM_PER_VOXEL_MM = 3.0
# The distortion that may remain in the temporal stem if no reverse series or field map measured it.
UNMEASURED_DISTORTION_MM = 2.0


def tip_range(ml_tp_mm: float, uncertainty_mm: tuple[float, float], diffusion: Corrected) -> tuple[float, float]:
    """Return the range of ML-TP in which the true tip may lie, nearest the pole first."""
    anterior, posterior = tip_uncertainty_mm(uncertainty_mm, diffusion)
    return round(max(ml_tp_mm - anterior, 0.0), 1), round(ml_tp_mm + posterior, 1)


def tip_uncertainty_mm(uncertainty_mm: tuple[float, float], diffusion: Corrected) -> tuple[float, float]:
    """Return how much further anterior, and posterior, the true tip may lie, given the method's own such figures."""
    voxel_mm = diffusion.slab.spacing_mm.max()
    noise_mm = NOISE_MM / (diffusion.snr * np.sqrt(np.count_nonzero(diffusion.bvals > B0_THRESHOLD)))
    blur_mm = MM_PER_VOXEL_MM * max(voxel_mm - REFERENCE_VOXEL_MM, 0)
    measured = all(finding.code != NO_MEASURED_DISTORTION for finding in diffusion.findings)
    shift_mm = 0 if measured else UNMEASURED_DISTORTION_MM
    anterior = FLOOR_MM + np.linalg.norm([uncertainty_mm[0], noise_mm, blur_mm, shift_mm])
    posterior = min(
        FLOOR_MM + np.linalg.norm([uncertainty_mm[1], POSTERIOR_NOISE_FRACTION * noise_mm, shift_mm]), anterior
    )
    return float(anterior), float(posterior)
