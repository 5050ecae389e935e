"""The brain mask, the bias field and the three tissue classes."""

import numpy as np
from scipy import ndimage

from pipeline.core.tissue import Tissue
from pipeline.findings import Refusal, refused
from pipeline.image import Image, bounding_box
from pipeline.numerics.components import filled

# From an infant's brain to well past the largest adult's.
BRAIN_ML = (500.0, 2500.0)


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

    from pipeline.anatomy.linknet import LinkNet
    from pipeline.runtime.torch_threads import one_torch_thread

    if not np.ptp(t1.data):
        raise unusable_t1("The T1 is blank.")
    deepbet = BrainExtraction(no_gpu=True)
    deepbet.model, deepbet.bbox_model = LinkNet(deepbet.model), LinkNet(deepbet.bbox_model)
    try:
        with one_torch_thread():
            likelihood = deepbet.run_model(t1.data.copy())
    except (AssertionError, ValueError) as error:  # how deepbet says that it sees no head
        raise unusable_t1("No brain was found in the T1.") from error
    mask = likelihood > 0.5
    if mask.any():
        box = bounding_box(mask, pad=1)
        mask[box] = filled(largest_component(mask[box]))
    volume_ml = np.count_nonzero(mask) * t1.grid.voxel_mm3 / 1000
    if not BRAIN_ML[0] <= volume_ml <= BRAIN_ML[1]:
        raise unusable_t1(
            f"The brain found in the T1 measures {volume_ml:.0f} mL, which is not a whole brain's volume."
        )
    return t1.with_data(mask)


def tissue_levels(smooth_t1: Image, brain: Image) -> np.ndarray:
    """Return the typical intensity of each `Tissue`, by k-medians. Raises `Refusal` if two are the same."""
    values = np.sort(smooth_t1.data[brain.data])
    levels = np.quantile(values, [0.05, 0.4, 0.85])
    for _ in range(50):
        edges = np.array([0, *np.searchsorted(values, (levels[:-1] + levels[1:]) / 2), len(values) - 1])
        levels = values[(edges[:-1] + edges[1:]) // 2]
    if np.any(np.diff(levels) <= 0):
        raise unusable_t1("The T1 shows no contrast between tissues.")
    return levels


def tissue_fractions(smooth_t1: Image, brain: Image, levels: np.ndarray) -> Image:
    """Return the fraction of each `Tissue` in each voxel. An intensity between two levels is a mixture of the two."""
    values = smooth_t1.data[brain.data]
    fractions = np.zeros((len(Tissue), *brain.data.shape), np.float32)
    for fraction, pure in zip(fractions, np.eye(len(Tissue)), strict=True):
        fraction[brain.data] = np.interp(values, levels, pure)
    return brain.with_data(np.moveaxis(fractions, 0, -1))
