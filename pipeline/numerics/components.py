"""Connected components of masks."""

import numpy as np
from scipy import ndimage


def filled(mask: np.ndarray) -> np.ndarray:
    """Return `scipy.ndimage.binary_fill_holes` of the mask. Labelling the background once is several times faster."""
    labels = ndimage.label(np.pad(~mask, 1, constant_values=True))[0]
    return (labels != labels.flat[0])[(slice(1, -1),) * mask.ndim]
