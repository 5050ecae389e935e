"""The least that a gradient table must hold, whether it comes from DICOM or from files."""

import numpy as np

# A tensor has six unknowns.
MIN_DIRECTIONS = 6


def count_axes(gradients: np.ndarray) -> int:
    """Opposite gradients measure along one axis, and so do those of different shells."""
    rounded = np.round(gradients, 2).tolist()
    return len({max(tuple(each), tuple(-value for value in each)) for each in rounded if any(each)})
