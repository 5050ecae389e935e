"""The response functions of white matter, grey matter and CSF, estimated from the data.

The method follows Dhollander et al. (2016, 2019), but starts from the T1's tissue classes.
"""

from dataclasses import dataclass

import numpy as np

from pipeline.core.scans import shells_of
from pipeline.core.tissue import Tissue
from pipeline.diffusion.sphere import zonal_harmonics
from pipeline.diffusion.tensor import fit_tensors
from pipeline.findings import Refusal, refused

# The most anisotropic white matter voxels hold one fibre; the fastest-decaying CSF voxels hold no tissue.
SINGLE_FIBRE_FRACTION = 0.02
PURE_CSF_FRACTION = 0.1
MIN_VOXELS = 50


@dataclass(frozen=True, eq=False)
class Responses:
    """The response function of each tissue, with a row for each shell and b = 0 first."""

    white: np.ndarray  # coefficients of the zonal harmonics about the fibre
    grey: np.ndarray  # signals
    csf: np.ndarray


def estimate_responses(signal: np.ndarray, tissue: np.ndarray, bvals: np.ndarray, bvecs: np.ndarray) -> Responses:
    """Return the response functions from `signal` (voxels, volumes) and each voxel's `Tissue` in the T1.

    Raises `Refusal` if any tissue has too few voxels with signal.
    """
    shell_b, shell = shells_of(bvals)
    means = np.stack([signal[:, shell == index].mean(axis=1) for index in range(len(shell_b))], axis=1)
    valid = np.all(means > 0, axis=1)
    csf, grey, white = (np.flatnonzero(valid & (tissue == kind)) for kind in (Tissue.CSF, Tissue.GREY, Tissue.WHITE))
    if min(len(csf), len(grey), len(white)) < MIN_VOXELS:
        message = "The diffusion series holds too little brain to model its tissues. Acquire it over the whole brain."
        raise Refusal(refused("coverage", message))

    tensors = fit_tensors(signal, bvals, bvecs)
    decay = np.log(np.maximum(means[:, 0], 1e-9) / np.maximum(means[:, 1:].mean(axis=1), 1e-9))
    # Noise gives a high FA where the signal has dropped out.
    white = white[means[white, 0] > 0.7 * np.median(means[white, 0])]
    single = _highest(white, tensors.fa, SINGLE_FIBRE_FRACTION)
    grey = _highest(grey, -tensors.fa, 0.5)
    grey = _highest(grey, -np.abs(decay - np.quantile(decay[grey], 0.3)), 0.2)  # much of the cortex holds some CSF
    csf = _highest(csf, decay, PURE_CSF_FRACTION)

    cosines = tensors.principal[single] @ bvecs.T
    fibre = np.zeros((len(shell_b), zonal_harmonics(np.zeros(1)).shape[-1]))
    for index in range(len(shell_b)):
        design = zonal_harmonics(cosines[:, shell == index].ravel())[:, : None if index else 1]
        fibre[index, : design.shape[1]] = np.linalg.lstsq(design, signal[single][:, shell == index].ravel())[0]
    return Responses(fibre, means[grey].mean(axis=0), means[csf].mean(axis=0))


def _highest(voxels: np.ndarray, score: np.ndarray, fraction: float) -> np.ndarray:
    count = max(int(fraction * len(voxels)), MIN_VOXELS)
    return voxels[np.argsort(-score[voxels], kind="stable")[:count]]
