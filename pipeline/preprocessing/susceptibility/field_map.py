"""Unwraps a B0 field map and registers it to the T1."""

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse import csgraph

from pipeline.core.scans import FieldMap
from pipeline.image import Image
from pipeline.preprocessing.registration.masks import dilate, estimate_bias_field, points_in, rough_brain_mask
from pipeline.preprocessing.registration.rigid import register
from pipeline.preprocessing.registration.spline import Spline, blur
from pipeline.preprocessing.registration.t1_target import AnatomyTarget

# Where the magnitude is below this fraction of its local mean, a voxel's phase is noise.
MIN_MAGNITUDE_FRACTION = 0.3
# A map that shows less of the brain than this is not used.
MIN_COVERAGE = 0.5
# Noise in the map becomes noise in the Jacobian, and so in the signal.
SMOOTHING_MM = 2.0


def field_in_t1(field_map: FieldMap, anatomy: AnatomyTarget) -> Image | None:
    """Return the field in the T1's space, in hertz from the brain's median, extrapolated beyond what was measured.

    Returns None if the map does not show enough of the brain.
    """
    hz, magnitude = field_map.hz.canonical(), field_map.magnitude.canonical()
    magnitude = magnitude.with_data(np.nan_to_num(magnitude.data) * np.isfinite(hz.data))
    head = rough_brain_mask(magnitude)
    if not head.data.any():
        return None
    coarse = anatomy.find_in([magnitude], head.occupied_points().mean(axis=0))
    target = anatomy.target(points_in(dilate(anatomy.brain, 4.0), 15000), 2.0)
    fit = register(target, [Spline.blurred(magnitude, 1.0)], coarse.matrix)
    affine = np.linalg.inv(fit.matrix) @ hz.affine
    brain = anatomy.brain.on(Image(hz.data, affine).grid, order=0).data
    if brain.sum() * hz.grid.voxel_mm3 < MIN_COVERAGE * anatomy.brain.data.sum() * anatomy.brain.grid.voxel_mm3:
        return None
    measured = brain & (
        magnitude.data > MIN_MAGNITUDE_FRACTION * estimate_bias_field(magnitude, magnitude.with_data(brain)).data
    )
    if not measured.any():
        return None
    values = np.nan_to_num(hz.data)
    if field_map.wrap_hz:
        values, measured = unwrap_phase(values, measured, field_map.wrap_hz)
    nearest = ndimage.distance_transform_edt(~measured, hz.grid.spacing_mm, return_distances=False, return_indices=True)
    return blur(Image(values[*nearest] - np.median(values[measured]), affine), SMOOTHING_MM)


def unwrap_phase(values: np.ndarray, where: np.ndarray, period: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the unwrapped values, and the mask of the largest connected part of `where`, in which they are valid.

    Unwrapping follows the spanning tree of the smallest steps, as in Dymerska et al. 2021.
    """
    labels, _ = ndimage.label(where)
    where = labels == 1 + np.argmax(np.bincount(labels.ravel())[1:])
    wrapped = values[where].astype(np.float64)
    number = np.full(np.add(where.shape, 1), -1)
    number[:-1, :-1, :-1][where] = np.arange(len(wrapped))
    here = np.tile(np.arange(len(wrapped)), 3)
    onward = np.concatenate([np.roll(number, -1, axis)[:-1, :-1, :-1][where] for axis in range(3)])
    here, onward = here[onward >= 0], onward[onward >= 0]
    steps = np.abs((wrapped[onward] - wrapped[here] + period / 2) % period - period / 2)
    # To the graph routines, a weight of zero is no edge.
    tree = csgraph.minimum_spanning_tree(sparse.csr_matrix((steps + 1e-6, (here, onward)), (len(wrapped),) * 2))
    order, parents = csgraph.breadth_first_order(tree, 0, directed=False)
    jumps = np.rint((wrapped[parents[order[1:]]] - wrapped[order[1:]]) / period)
    turns = [0.0] * len(wrapped)
    for voxel, parent, jump in zip(order[1:].tolist(), parents[order[1:]].tolist(), jumps.tolist(), strict=True):
        turns[voxel] = turns[parent] + jump
    result = np.zeros(values.shape, np.float32)
    result[where] = wrapped + period * np.array(turns)
    return result, where
