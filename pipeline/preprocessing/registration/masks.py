"""Rough masks of a diffusion series, and points drawn from them. They guide estimates and never mask the data."""

import numpy as np
from scipy import ndimage

from pipeline.image import Image, bounding_box
from pipeline.numerics.components import filled
from pipeline.preprocessing.registration.spline import blur

# Wider than the bridges from brain to scalp and eyes, narrower than a temporal lobe.
BRIDGE_MM = 5.0
# An array coil's gain can fall sixfold from the cortex to the centre, but changes little over this distance.
BIAS_SMOOTHING_MM = 14.0
# As a fraction of the local mean, this is more than muscle has, and less than any brain tissue.
MIN_SIGNAL_FRACTION = 0.45


def rough_brain_mask(image: Image) -> Image:
    """Return the largest bright component of an echo-planar image, with its holes filled. It may be empty."""
    smooth = blur(image, 2.0)
    # The square root keeps bright CSF and the coil's near field from raising the threshold into tissue.
    roots = np.sqrt(np.maximum(smooth.data, 0))
    rough = image.with_data(roots > _midway_threshold(roots))
    if not rough.data.any():
        return rough
    bright = image.with_data(smooth.data > MIN_SIGNAL_FRACTION * estimate_bias_field(smooth, rough).data)
    labels, count = ndimage.label(erode(bright, BRIDGE_MM).data)
    if not count:
        return image.with_data(labels > 0)
    core = image.with_data(labels == 1 + np.argmax(np.bincount(labels.ravel())[1:]))
    body = dilate(core, BRIDGE_MM + 2).data & bright.data
    return image.with_data(filled(erode(dilate(image.with_data(body), 4.0), 4.0).data))


def estimate_bias_field(image: Image, mask: Image) -> Image:
    """Return the local mean of the signal in the mask. Far from the mask it fades to the median."""
    weight, total = (
        blur(image.with_data(data), BIAS_SMOOTHING_MM).data for data in (mask.data, image.data * mask.data)
    )
    return image.with_data((total + 0.02 * np.median(image.data[mask.data])) / (weight + 0.02))


def dilate(mask: Image, by_mm: float) -> Image:
    """Return the mask dilated by a box and then a diamond, which is nearly a ball and far quicker."""
    radius = np.rint(by_mm / mask.grid.spacing_mm).astype(int)
    diamond = int(radius.min() + 1) // 2
    data = ndimage.maximum_filter(mask.data, 2 * (radius - diamond) + 1)
    return mask.with_data(ndimage.binary_dilation(data, iterations=diamond) if diamond else data)


def erode(mask: Image, by_mm: float) -> Image:
    """Return the mask eroded by about `by_mm`."""
    return mask.with_data(~dilate(mask.with_data(~mask.data), by_mm).data)


def points_in(mask: Image, count: int) -> np.ndarray:
    """Return `count` points scattered through the mask, the same on every call.

    They lie off the voxel centres, and in storage order, which is quick to sample.
    """
    random = np.random.default_rng(0)
    voxels = np.argwhere(mask.data)
    chosen = voxels[np.linspace(0, len(voxels) - 1, count).astype(int)]
    return mask.grid.to_world(chosen + random.uniform(-0.5, 0.5, chosen.shape))


def box_around(mask: Image, margin_mm: float) -> tuple[slice, ...]:
    """Return the slices of the mask's bounding box, with a margin."""
    return bounding_box(mask.data, int(np.ceil(margin_mm / mask.grid.spacing_mm.min())))


def _midway_threshold(values: np.ndarray) -> float:
    """Return the value halfway between the means below and above it (Ridler and Calvard 1978)."""
    threshold = float(values.mean())
    if values.min() == values.max():
        return threshold
    for _ in range(8):
        above = values > threshold
        threshold = float(values[above].mean() + values[~above].mean()) / 2
    return threshold
