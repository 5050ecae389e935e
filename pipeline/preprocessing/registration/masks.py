"""Rough masks of a diffusion series, and points drawn from them. They steer estimates and never cut the data."""

import numpy as np
from scipy import ndimage

from pipeline.image import Image, bounding_box
from pipeline.preprocessing.registration.spline import blur

# Wider than the bridges from brain to scalp and eyes, narrower than a temporal lobe.
BRIDGE_MM = 5.0
# An array coil's gain can fall sixfold from the cortex to the centre, but changes little over this distance.
SHADING_MM = 14.0
# Of the typical signal nearby: more than muscle has, and less than any brain tissue.
LEAST_SIGNAL_SHARE = 0.45


def brain_of(image: Image) -> Image:
    """The largest bright body of an echo-planar image, with its holes filled."""
    smooth = blur(image, 2.0)
    # The root keeps bright fluid and the coil's near field from drawing the threshold up into tissue.
    roots = np.sqrt(np.maximum(smooth.data, 0))
    rough = image.with_data(roots > _midway_threshold(roots))
    if not rough.data.any():
        return rough
    bright = image.with_data(smooth.data > LEAST_SIGNAL_SHARE * estimate_bias_field(smooth, rough).data)
    labels, count = ndimage.label(erode(bright, BRIDGE_MM).data)
    if not count:
        return image.with_data(labels > 0)
    core = image.with_data(labels == 1 + np.argmax(np.bincount(labels.ravel())[1:]))
    body = dilate(core, BRIDGE_MM + 2).data & bright.data
    return image.with_data(ndimage.binary_fill_holes(erode(dilate(image.with_data(body), 4.0), 4.0).data))


def estimate_bias_field(image: Image, mask: Image) -> Image:
    """The typical signal in the mask near each voxel, fading to its median far away."""
    weight, total = (blur(image.with_data(data), SHADING_MM).data for data in (mask.data, image.data * mask.data))
    return image.with_data((total + 0.02 * np.median(image.data[mask.data])) / (weight + 0.02))


def dilate(mask: Image, by_mm: float) -> Image:
    """By a box and a diamond in turn: nearly a ball, and far quicker."""
    reach = np.rint(by_mm / mask.grid.spacing_mm).astype(int)
    diamond = int(reach.min() + 1) // 2
    data = ndimage.maximum_filter(mask.data, 2 * (reach - diamond) + 1)
    return mask.with_data(ndimage.binary_dilation(data, iterations=diamond) if diamond else data)


def erode(mask: Image, by_mm: float) -> Image:
    return mask.with_data(~dilate(mask.with_data(~mask.data), by_mm).data)


def points_in(mask: Image, count: int) -> np.ndarray:
    """The same scatter on every call: off the voxel centres, and in storage order, which is quick to sample."""
    random = np.random.default_rng(0)
    voxels = np.argwhere(mask.data)
    chosen = voxels[np.linspace(0, len(voxels) - 1, count).astype(int)]
    return mask.grid.to_world(chosen + random.uniform(-0.5, 0.5, chosen.shape))


def box_around(mask: Image, margin_mm: float) -> tuple[slice, ...]:
    return bounding_box(mask.data, int(np.ceil(margin_mm / mask.grid.spacing_mm.min())))


def _midway_threshold(values: np.ndarray) -> float:
    """Halfway between the mean of what is below it and of what is above (Ridler and Calvard 1978)."""
    threshold = float(values.mean())
    if values.min() == values.max():
        return threshold
    for _ in range(8):
        above = values > threshold
        threshold = float(values[above].mean() + values[~above].mean()) / 2
    return threshold
