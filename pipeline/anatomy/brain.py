"""The brain mask, the bias field and the three tissue classes."""

import numpy as np
from scipy import ndimage

from pipeline.core.tissue import Tissue
from pipeline.findings import Refusal, refused
from pipeline.image import Image

# From an infant's brain to well past the largest adult's.
BRAIN_ML = (500.0, 2500.0)
# Takes the noise out of a 1 mm T1 and leaves the cortex's edge in place.
TISSUE_SMOOTHING_MM = 0.6
N4_STRIDE = 5


def largest_component(mask: np.ndarray, corners: bool = False) -> np.ndarray:
    """Return the mask's largest connected component. Voxels connect by faces, or with `corners` by any touch."""
    labels, count = ndimage.label(mask, np.ones((3, 3, 3)) if corners else None)
    return labels == 1 + np.bincount(labels.ravel())[1:].argmax() if count else mask


def unusable_t1(cause: str) -> Refusal:
    """Return the `unusable_t1` refusal for this cause, for the caller to raise."""
    return Refusal(refused("unusable_t1", f"{cause} Send a 3D T1-weighted series of the whole head."))


def brain_mask(t1: Image) -> Image:
    """Return the brain mask of a T1 in canonical voxel order, by deepbet (Fisch et al. 2024).

    Raises `Refusal` if the T1 is blank, shows no brain, or shows one of an impossible volume.
    """
    from deepbet.bet import BrainExtraction

    if not np.ptp(t1.data):
        raise unusable_t1("The T1 is blank.")
    try:
        likelihood = BrainExtraction(no_gpu=True).run_model(t1.data.copy())
    except (AssertionError, ValueError) as error:  # how deepbet says that it sees no head
        raise unusable_t1("No brain was found in the T1.") from error
    mask = ndimage.binary_fill_holes(largest_component(likelihood > 0.5))
    volume_ml = np.count_nonzero(mask) * t1.grid.voxel_mm3 / 1000
    if not BRAIN_ML[0] <= volume_ml <= BRAIN_ML[1]:
        raise unusable_t1(
            f"The brain found in the T1 measures {volume_ml:.0f} mL, which is not a whole brain's volume."
        )
    return t1.with_data(mask)


def correct_bias_field(t1: Image, brain: Image) -> Image:
    """Return the T1 divided by its bias field, by N4 (Tustison et al. 2010)."""
    import ants

    # The field is smooth, and ANTs takes longer to evaluate it on every voxel than to fit it.
    every = np.s_[::N4_STRIDE, ::N4_STRIDE, ::N4_STRIDE]
    spacing = tuple(N4_STRIDE * t1.grid.spacing_mm)
    floor = 1e-3 * t1.data[brain.data].mean()  # N4 takes logarithms
    field = ants.n4_bias_field_correction(
        ants.from_numpy(np.maximum(t1.data[every], floor), spacing=spacing),
        ants.from_numpy(brain.data[every].astype(np.float32), spacing=spacing),
        shrink_factor=1,
        convergence={"iters": [30, 30, 20], "tol": 1e-6},
        return_bias_field=True,
    ).numpy()
    bias = ndimage.affine_transform(field, np.eye(3) / N4_STRIDE, output_shape=t1.data.shape, order=1, mode="nearest")
    return t1.with_data(t1.data / bias)


def tissue_levels(t1: Image, brain: Image) -> np.ndarray:
    """Return the typical intensity of each `Tissue`, by k-medians. Raises `Refusal` if two are the same."""
    values = np.sort(t1.smoothed(TISSUE_SMOOTHING_MM).data[brain.data])
    levels = np.quantile(values, [0.05, 0.4, 0.85])
    for _ in range(50):
        edges = np.array([0, *np.searchsorted(values, (levels[:-1] + levels[1:]) / 2), len(values) - 1])
        levels = values[(edges[:-1] + edges[1:]) // 2]
    if np.any(np.diff(levels) <= 0):
        raise unusable_t1("The T1 shows no contrast between tissues.")
    return levels


def tissue_fractions(t1: Image, brain: Image, levels: np.ndarray) -> Image:
    """Return the fraction of each `Tissue` in each voxel. An intensity between two levels is a mixture of the two."""
    values = t1.smoothed(TISSUE_SMOOTHING_MM).data
    fractions = [np.interp(values, levels, pure).astype(np.float32) * brain.data for pure in np.eye(len(Tissue))]
    return t1.with_data(np.stack(fractions, axis=-1))
