"""Where the true tip may lie, from how sharply this patient's data show the edge and from how good they are."""

import numpy as np

from pipeline.core.scans import B0_THRESHOLD
from pipeline.preprocessing import Corrected

# What is left in the best data: the mask's own voxels, the temporal pole, and the registration to the T1.
FLOOR_MM = 1.5
# Noise hides thin fibres, and never adds a loop as readily. This gives 1.5 mm for 30 directions at an SNR of 20.
NOISE_MM = 165.0
NOISE_SHARE_BEHIND = 0.5
# A turn is lost in voxels that are large beside its radius.
REFERENCE_VOXEL_MM = 2.0
MM_PER_VOXEL_MM = 3.0
# What registration to the T1 may leave of the distortion in the temporal stem.
UNMEASURED_DISTORTION_MM = 2.0


def tip_range(ml_tp_mm: float, uncertainty_mm: tuple[float, float], diffusion: Corrected) -> tuple[float, float]:
    """Return the range of ML-TP in which the true tip may lie, nearest the pole first."""
    nearer, further = tip_uncertainty_mm(uncertainty_mm, diffusion)
    return round(max(ml_tp_mm - nearer, 0.0), 1), round(ml_tp_mm + further, 1)


def tip_uncertainty_mm(uncertainty_mm: tuple[float, float], diffusion: Corrected) -> tuple[float, float]:
    """Return how much further anterior, and posterior, the true tip may lie, given the method's own such figures."""
    voxel_mm = diffusion.slab.spacing_mm.max()
    noise_mm = NOISE_MM / (diffusion.snr * np.sqrt(np.count_nonzero(diffusion.bvals > B0_THRESHOLD)))
    blur_mm = MM_PER_VOXEL_MM * max(voxel_mm - REFERENCE_VOXEL_MM, 0)
    measured = all(finding.code != "no_measured_distortion" for finding in diffusion.findings)
    shift_mm = 0 if measured else UNMEASURED_DISTORTION_MM
    nearer = FLOOR_MM + np.linalg.norm([uncertainty_mm[0], noise_mm, blur_mm, shift_mm])
    further = min(FLOOR_MM + np.linalg.norm([uncertainty_mm[1], NOISE_SHARE_BEHIND * noise_mm, shift_mm]), nearer)
    return float(nearer), float(further)
