"""Makes one sheet of a tract's cross-sections. A gap in the mask would read as tissue that is safe to cut."""

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from pipeline.anatomy.brain import largest_component
from pipeline.image import Image, bounding_box, transform

# The radiation is one sheet for this far posterior to its tip. Near the cortex it parts around the calcarine sulcus.
SHEET_MM = 45.0
# Gaps and notches narrower than twice this are filled. The temporal horn, which the sheet wraps, is wider.
CLOSING_MM = 2.5
# A smaller part of a section, apart from the rest, is a stray strand. A larger one is joined to the rest.
STRAY_MM2 = 5.0
BRIDGE_RADIUS_MM = 1.75
FILLED = 0.6
# Removing a strand's end can cut off the next part of it.
SLAB_MM, STRAND_PASSES = 2.0, 2


def fill_gaps(membership: Image, behind_tip_mm: np.ndarray) -> Image:
    """Return `membership` raised where its coronal sections, taken at one half, have gaps or holes.

    The grid's voxels are cubes, its second axis runs anterior, and `behind_tip_mm` places each slice along that axis.
    """
    slices = behind_tip_mm < SHEET_MM
    data, voxel_mm = membership.data.copy(), float(membership.grid.spacing_mm[0])
    radius = CLOSING_MM / voxel_mm
    inside = (data >= 0.5) & slices[:, None]
    if not inside.any():
        return membership
    box = bounding_box(inside, pad=2 * int(radius))
    near, wanted = data[box], np.flatnonzero(slices[box[1]])
    ball = np.linalg.norm(np.indices([2 * int(radius) + 1] * 3) - int(radius), axis=0) <= radius
    near[:, wanted] = ndimage.grey_closing(near, footprint=ball)[:, wanted]

    for j in wanted:
        for start, end in _gaps(near[:, j] >= 0.5, STRAY_MM2 / voxel_mm**2):
            line = np.ones(near.shape, dtype=bool)
            x, z = np.rint(np.linspace(start, end, 2 * int(np.linalg.norm(end - start)))).astype(int).T
            line[x, j, z] = False
            np.maximum(near, 1 - ndimage.distance_transform_edt(line, voxel_mm) / (2 * BRIDGE_RADIUS_MM), out=near)
        section = near[:, j]
        section[ndimage.binary_fill_holes(section >= 0.5) & (section < 0.5)] = FILLED
    return membership.with_data(data)


def remove_strands(mask: Image, to_head: np.ndarray) -> Image:
    """Return the mask without the thin strands that leave its sheet, which show as specks in a coronal slab.

    The tip itself is never removed.
    """
    data = mask.data.copy()
    near = mask.with_data(data).cropped(bounding_box(data))
    anterior_mm = transform(to_head, near.grid.points())[..., 1]
    behind_mm = anterior_mm[near.data].max() - anterior_mm
    slab_mm = max(SLAB_MM, mask.grid.spacing_mm.max())
    for _ in range(STRAND_PASSES):
        for start_mm in np.arange(0, SHEET_MM, slab_mm / 4):
            slab = near.data & (behind_mm >= start_mm) & (behind_mm < start_mm + slab_mm)
            if slab.any():
                box = bounding_box(slab)
                labels, sizes = _parts(slab[box], corners=True)
                strays = (sizes * mask.grid.voxel_mm3 < 2 * STRAY_MM2 * slab_mm) & (sizes < sizes.max())
                near.data[box] &= ~np.append(False, strays)[labels] | (behind_mm[box] == 0)
    near.data[...] = largest_component(near.data, corners=True)
    return mask.with_data(data)


def _parts(mask: np.ndarray, corners: bool = False) -> tuple[np.ndarray, np.ndarray]:
    labels = ndimage.label(mask, np.ones([3] * mask.ndim) if corners else None)[0]
    return labels, np.bincount(labels.ravel())[1:]


def _gaps(section: np.ndarray, min_voxels: float) -> list[tuple[np.ndarray, np.ndarray]]:
    """Return the ends of the shortest lines that join each part that is no stray to the larger parts."""
    labels, sizes = _parts(section)
    parts = [np.argwhere(labels == index + 1) for index in np.argsort(-sizes) if sizes[index] >= min_voxels]
    gaps = []
    for count, part in enumerate(parts[1:], 1):
        larger = np.concatenate(parts[:count])
        distances, nearest = KDTree(larger).query(part)
        gaps.append((part[distances.argmin()], larger[nearest[distances.argmin()]]))
    return gaps
