"""The minimum that a gradient table must contain, whether it comes from DICOM or from files."""

import numpy as np

# A tensor has six unknowns.
MIN_DIRECTIONS = 6


def count_axes(gradients: np.ndarray) -> int:
    """Return the number of distinct gradient axes. Opposite gradients count once, as do repeats in other shells."""
    rounded = np.round(gradients, 2).tolist()
    return len({max(tuple(each), tuple(-value for value in each)) for each in rounded if any(each)})
